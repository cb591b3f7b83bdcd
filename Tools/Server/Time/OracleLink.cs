using System.Net;
using System.Runtime.InteropServices;
using System.Text;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>One loop's connection to one oracle.</summary>
internal sealed class OracleLink : IOutgoingHandler
{
    private const int LongestRefusal = 200;
    private const string NoOracle = "what answers there is not a K2Fast time oracle";

    private readonly OracleLinks _owner;
    private readonly int _index;
    private readonly OutgoingConnection _connection;
    private bool _isWelcomed;
    private string? _refusal;
    private string? _lastRefusal;
    private Errno _lastError;

    public OracleLink(OracleLinks owner, int index, IPEndPoint address, EventLoop loop)
    {
        _owner = owner;
        _index = index;
        _connection = loop.Dial(address, this);
        Address = address.ToString();
    }

    public string Address { get; }

    /// <summary>Why the last connection ended.</summary>
    public string Failure => _lastRefusal ?? _lastError switch
    {
        0 => "it hung up",
        Errno.ProtocolError => NoOracle,
        _ => Marshal.GetPInvokeErrorMessage((int)_lastError).ToLowerInvariant(),
    };

    public void Ask(uint call)
    {
        if (_connection.IsFresh)
            _connection.Send(OracleProtocol.Hello);
        _connection.Send(new OracleRequest(call, OracleRequestKind.Time));
    }

    public void Transmit() => _connection.Transmit();

    public bool OnFrame(ReadOnlySpan<byte> body)
    {
        var rest = body;
        if (_isWelcomed && Frame.TryTake(ref rest, out TimeReply reply) && reply.Call != 0)
        {
            _owner.WatchForSleep(reader: this);
            _owner.Clock.OnReply(_index, reply);
            return true;
        }

        if (!Frame.TryTake(ref body, out ReplyHeader header) || header.Call != 0)
            return Refuse(NoOracle);
        if (header.Error != ErrorCode.None)
            return Refuse($"it says: {Printable(body)}");
        if (_isWelcomed || !Frame.TryTake(ref body, out OracleWelcome welcome) || welcome.Version != OracleProtocol.Version)
            return Refuse(NoOracle);

        _owner.Clock.OnWelcome(_index, welcome);
        return _isWelcomed = true;
    }

    public void OnClosed(Errno error)
    {
        (_lastError, _lastRefusal, _refusal, _isWelcomed) = (error, _refusal, null, false);
        _owner.Clock.OnDisconnected(_index);
    }

    /// <summary>The text goes to the log, where it must not pass for a line of its own.</summary>
    private static string Printable(ReadOnlySpan<byte> text) =>
        string.Concat(Encoding.UTF8.GetString(text).Take(LongestRefusal).Select(each => each is >= ' ' and <= '~' ? each : '?'));

    private bool Refuse(string reason)
    {
        _refusal = reason;
        return false;
    }
}
