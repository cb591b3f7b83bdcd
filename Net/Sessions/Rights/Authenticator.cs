using System.Diagnostics.CodeAnalysis;
using K2Fast.Engine;

namespace K2Fast.Sessions;

/// <summary>Has the tokens that are valid now. Any thread may ask, and a change makes a new set.</summary>
internal interface ITokenSource
{
    TokenSet Current { get; }
}

/// <summary>A connection that has shown a token, in any protocol.</summary>
internal interface ITokenHolder
{
    /// <summary>Tells the client why, and hangs up.</summary>
    void Dismiss(ErrorCode code, string reason);

    void HangUp();
}

/// <summary>
/// Admits one loop's clients by their tokens. A session's <see cref="Grant"/> never changes, so when a token is revoked or its
/// rights change, its holders are disconnected.
/// </summary>
/// <param name="tokens">Null to let everybody do everything.</param>
internal sealed class Authenticator(ITokenSource? tokens)
{
    private readonly Dictionary<ITokenHolder, Token> _admitted = [];
    private TokenSet? _checked;

    /// <param name="denial">Why not, in words for the client.</param>
    public bool TryAdmit(
        ITokenHolder holder, ReadOnlySpan<byte> secret,
        [NotNullWhen(true)] out Grant? grant, [NotNullWhen(false)] out string? denial)
    {
        (grant, denial) = (null, null);
        if (tokens is null)
            grant = Grant.Everything;
        else if (secret.IsEmpty)
            denial = "this server needs a token, and the client gave none";
        else if (tokens.Current.Find(secret) is not { } token)
            denial = "the token is not one of this server's, or has been revoked";
        else
            (_admitted[holder], grant) = (token, new Grant(token.Entries));
        return grant is not null;
    }

    public void Forget(ITokenHolder holder) => _admitted.Remove(holder);

    /// <summary>Nothing need wake the loop for this: it turns at least twice a second, to sweep its connections.</summary>
    public void Poll()
    {
        if (tokens is not null && tokens.Current != _checked)
            CheckAll(_checked = tokens.Current);
    }

    private void CheckAll(TokenSet current)
    {
        foreach (var holders in _admitted.ToLookup(admitted => admitted.Value, admitted => admitted.Key))
        {
            var successor = current.SuccessorOf(holders.Key);
            if (successor?.HasSameRights(holders.Key) is true)
                continue;

            // A client whose rights have only changed connects again by itself, and so gets the new ones.
            foreach (var holder in holders)
            {
                Forget(holder);
                if (successor is null)
                    holder.Dismiss(ErrorCode.Denied, "the token has been revoked");
                else
                    holder.HangUp();
            }
        }
    }
}
