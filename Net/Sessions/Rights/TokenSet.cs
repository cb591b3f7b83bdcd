using System.Security.Cryptography;

namespace K2Fast.Sessions;

/// <summary>The tokens that are valid at one moment.</summary>
internal sealed class TokenSet(List<Token> tokens) : ITokenSource
{
    TokenSet ITokenSource.Current => this;

    public int Count => tokens.Count;

    /// <summary>It takes as long whichever token matches, and however nearly any does.</summary>
    public Token? Find(ReadOnlySpan<byte> secret)
    {
        Span<byte> hash = stackalloc byte[SHA256.HashSizeInBytes];
        SHA256.HashData(secret, hash);
        Token? found = null;
        foreach (var token in tokens)
            found = CryptographicOperations.FixedTimeEquals(token.Hash, hash) ? token : found;
        return found;
    }

    /// <summary>This set's token for the same secret as that of an earlier set, or null if it has been revoked.</summary>
    public Token? SuccessorOf(Token earlier) => tokens.Find(token => token.Hash.AsSpan().SequenceEqual(earlier.Hash));
}
