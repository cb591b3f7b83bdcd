using K2Fast.Engine;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>A connection, as the engine's way back to a client.</summary>
internal sealed class ClientLink(Connection connection) : IClientLink
{
    public long Backlog => connection.Backlog;

    public string? Address => connection.IsGone ? null : connection.Socket.PeerAddress()?.ToString();

    public Span<byte> Send(int length) => connection.Send(length);

    public void Close() => connection.Close();
}
