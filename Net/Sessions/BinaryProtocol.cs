using K2Fast.Engine;

namespace K2Fast.Sessions;

/// <summary>
/// One core's end of the binary protocol of docs/reference/protocol.md, as an adapter on the engine's
/// <see cref="RequestHandler"/>.
/// <para>
/// The host opens a <see cref="BinarySession{TLink}"/> for each connection, and hands it each frame. The first is the
/// <see cref="Handshake"/>, in which the <see cref="Authenticator"/> turns the client's token into a <see cref="Grant"/>. Each
/// later frame becomes one typed request, and each completion becomes a frame. Operations and results pass through as they are.
/// </para>
/// <para>
/// Nothing reaches the engine before the handshake has succeeded, and the engine checks every operation against the grant. A
/// request that makes no sense fails alone. A frame that cannot even be answered ends the connection. There is no socket, thread
/// or clock here, so the simulator runs this very code.
/// </para>
/// </summary>
/// <param name="authenticator">Null to let everybody do everything.</param>
/// <param name="node">Null where there is only an engine, and no node around it.</param>
internal sealed class BinaryProtocol(RequestHandler requests, Authenticator? authenticator = null, INodeRequests? node = null)
{
    public RequestHandler Requests => requests;

    public Authenticator Authenticator { get; } = authenticator ?? new Authenticator(tokens: null);

    public INodeRequests? Node => node;

    /// <summary>While this is set, any client that speaks is told it, as <c>unavailable</c>, and disconnected.</summary>
    public string? Outage { get; set; }

    public BinarySession<TLink> Open<TLink>(TLink link) where TLink : IClientLink => new(this, link);
}
