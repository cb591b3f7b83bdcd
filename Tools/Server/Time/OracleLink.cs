using System.Net;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>One loop's connection to one oracle.</summary>
internal sealed class OracleLink : IOutgoingHandler
{
    private const int MostQueuedBytes = 16 * 1024;

    private readonly OracleLinks _owner;
    private readonly int _index;
    private readonly OutgoingConnection _connection;
    private bool _isWelcomed;

    public OracleLink(OracleLinks owner, int index, ServerAddress address, EventLoop loop)
    {
        _owner = owner;
        _index = index;
        _connection = loop.Dial(address, this);
        Address = address.ToString();
    }

    public string Address { get; }

    /// <summary>Where the oracle that has welcomed this link is. Null while none has.</summary>
    public IPEndPoint? Reached => _isWelcomed ? _connection.Remote : null;

    /// <summary>What is holding up a request, if it is not the oracle.</summary>
    public string? Delay => _connection.IsResolving ? "its name is still being looked up" : null;

    /// <summary>Why the last connection ended.</summary>
    public string Failure => _connection.Failure;

    public string Stranger => "what answers there is not a K2Fast time oracle";

    public void Ask(uint call)
    {
        if (_connection.IsFresh)
            _connection.Send(OracleProtocol.Hello);
        _connection.Send(new OracleRequest(call, OracleRequestKind.Time));
    }

    public void Transmit()
    {
        if (_connection.Backlog > MostQueuedBytes)
            _connection.Abandon("it takes no more requests");
        _connection.Transmit();
    }

    public string? OnFrame(ReadOnlySpan<byte> body)
    {
        var rest = body;
        if (_isWelcomed && Frame.TryTake(ref rest, out TimeReply reply) && reply.Call != 0)
        {
            _owner.WatchForSleep(reader: this);
            _owner.Clock.OnReply(_index, reply);
            return null;
        }

        if (!Frame.TryTake(ref body, out ReplyHeader header) || header.Call != 0)
            return Stranger;
        if (header.Error != ErrorCode.None)
            return OutgoingConnection.Quote(body);
        if (_isWelcomed || !Frame.TryTake(ref body, out OracleWelcome welcome) || welcome.Version != OracleProtocol.Version)
            return Stranger;

        if (_owner.LinkTo(_connection.Remote!) is { } twin)
            return $"it is the same oracle as {twin.Address}, and must not count twice towards a majority";

        _owner.Clock.OnWelcome(_index, welcome);
        _isWelcomed = true;
        return null;
    }

    public void OnClosed()
    {
        _isWelcomed = false;
        _owner.Clock.OnDisconnected(_index);
    }
}
