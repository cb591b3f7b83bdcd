using K2Fast.Runtime;
using K2Fast.Sessions;

namespace K2Fast.Server;

/// <summary>A connection, as a session's way back to its client.</summary>
internal readonly struct ClientLink(Connection connection) : IClientLink
{
    public long Backlog => connection.Backlog;

    public string? Address => connection.IsGone ? null : connection.Socket.PeerAddress()?.ToString();

    public Span<byte> Send(int length) => connection.Send(length);

    public void Close() => connection.Close();
}
