using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>Admits one loop's clients by their tokens, and shows out those whose token has been revoked.</summary>
/// <param name="watch">Null to let everybody do everything.</param>
internal sealed class Authenticator(TokenWatch? watch)
{
    private static readonly Grant Nothing = new([]);

    private readonly Dictionary<Connection, Token> _admitted = [];
    private TokenSet? _checked;

    /// <summary>Null if the connection has been refused.</summary>
    public Grant? Admit(Connection connection, ReadOnlySpan<byte> firstFrame)
    {
        if (watch is null)
            return Grant.Everything;

        if (!MemoryMarshal.TryRead(firstFrame, out Hello hello))
            return Refuse(connection, ErrorCode.Invalid, "this is a K2Fast server, and the first frame was not its handshake");

        // The engine dismisses this one, and says what is wrong with it.
        if (hello != Hello.To(hello.Core))
            return Nothing;

        var secret = firstFrame[Unsafe.SizeOf<Hello>()..];
        if (secret.IsEmpty)
            return Refuse(connection, ErrorCode.Denied, "this server needs a token, and the client gave none");
        if (watch.Current.Find(secret) is not { } token)
            return Refuse(connection, ErrorCode.Denied, "the token is not one of this server's, or has been revoked");

        _admitted[connection] = token;
        return new Grant(token.Entries);
    }

    public void Forget(Connection connection) => _admitted.Remove(connection);

    /// <summary>Nothing need wake the loop for this: it turns at least twice a second, to sweep its connections.</summary>
    public void Poll()
    {
        if (watch is not null && watch.Current != _checked)
            CheckAll(_checked = watch.Current);
    }

    private static Grant? Refuse(Connection connection, ErrorCode code, string message)
    {
        connection.Refuse(code, message);
        return null;
    }

    private void CheckAll(TokenSet tokens)
    {
        foreach (var holders in _admitted.ToLookup(admitted => admitted.Value, admitted => admitted.Key))
        {
            var successor = tokens.SuccessorOf(holders.Key);
            if (successor?.HasSameRights(holders.Key) is true)
                continue;

            // A client whose rights have only changed connects again by itself, and so gets the new ones.
            foreach (var connection in holders)
            {
                Forget(connection);
                if (successor is null)
                    connection.Refuse(ErrorCode.Denied, "the token has been revoked");
                else
                    connection.Close();
            }
        }
    }
}
