using System.Security.Cryptography;
using System.Text;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Sessions;

/// <summary>What is kept of a secret, and the rights of whoever shows it.</summary>
/// <param name="Hash">SHA-256. A secret has too many random bits to be guessed, so it needs no salt and no slow hash.</param>
internal sealed record Token(string Name, byte[] Hash, IReadOnlyList<(byte[] Prefix, Rights Rights)> Entries)
{
    public const int MostEntries = 64;

    private const int SecretDigits = 64;

    /// <summary>The names of the rights, in a file and as flags.</summary>
    public static IReadOnlyList<(string Name, Rights Rights)> Kinds { get; } =
        [("read", Rights.Read), ("write", Rights.Write), ("admin", Rights.Admin)];

    public static (Token Token, string Secret) Draw(string name, IReadOnlyList<(byte[] Prefix, Rights Rights)> entries)
    {
        var secret = Secrets.Mark + RandomNumberGenerator.GetHexString(SecretDigits, lowercase: true);
        return (new Token(name, SHA256.HashData(Encoding.UTF8.GetBytes(secret)), entries), secret);
    }

    public IEnumerable<byte[]> PrefixesWith(Rights rights) =>
        Entries.Where(entry => entry.Rights == rights).Select(entry => entry.Prefix);

    public bool HasSameRights(Token other) => Entries.Count == other.Entries.Count && Entries.Zip(other.Entries).All(
        pair => pair.First.Rights == pair.Second.Rights && pair.First.Prefix.AsSpan().SequenceEqual(pair.Second.Prefix));
}
