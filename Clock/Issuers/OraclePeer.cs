using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>What one core knows of one oracle: the requests on their way, and the last answer.</summary>
internal sealed class OraclePeer(int index)
{
    public const int MostInFlight = 256;

    // Requests are numbered from 0. Their calls wrap around, and are never 0.
    private const long CallMask = int.MaxValue;

    private readonly long[] _sentAt = new long[MostInFlight];
    private long _oldest;
    private long _next;

    public int Index => index;

    public PeerHealth Health { get; private set; }

    public OracleWelcome Welcome { get; set; }

    /// <summary>Its last answer, used or not. Null if that was a failure.</summary>
    public Bounds? Sample { get; set; }

    /// <summary>The usual width of its answers on arrival, which counts both its error and its distance.</summary>
    public long UsualWidth { get; private set; }

    /// <summary>Requests in a row that came to nothing.</summary>
    public int Failures { get; private set; }

    public long AskedAt { get; private set; }

    /// <summary>Other oracles disagree with this one, so it is asked again at the first chance.</summary>
    public bool IsSummoned { get; set; }

    public bool IsGood => Health.State == OracleState.Good;

    public int InFlight => (int)(_next - _oldest);

    /// <summary>Valid only while requests are in flight.</summary>
    public long WaitingSince => _sentAt[_oldest % MostInFlight];

    /// <summary>Notes a request, and returns its call.</summary>
    public uint Ask(long elapsed)
    {
        _sentAt[_next % MostInFlight] = AskedAt = elapsed;
        IsSummoned = false;
        return (uint)(_next++ & CallMask) + 1;
    }

    /// <summary>
    /// False for a request that was answered or given up. An oracle answers in order, so earlier ones are lost.
    /// </summary>
    public bool TryAnswer(uint call, out long sentAt)
    {
        var skipped = (call - 1L - _oldest) & CallMask;
        sentAt = _sentAt[(_oldest + skipped) % MostInFlight];
        if (skipped >= InFlight)
            return false;
        _oldest += skipped + 1;
        return true;
    }

    public void Trust(long width)
    {
        UsualWidth = IsGood ? UsualWidth + ((width - UsualWidth) / 4) : width;
        Health = new PeerHealth(OracleState.Good, ClockFault.None);
        Failures = 0;
    }

    public void Distrust(OracleState state, ClockFault fault = ClockFault.None)
    {
        Health = new PeerHealth(state, fault);
        Failures = state == OracleState.Unasked ? 0 : Math.Min(Failures + 1, 16);
    }

    /// <summary>Gives up its requests, and forgets its last answer.</summary>
    public void Abandon(OracleState state)
    {
        _oldest = _next;
        Sample = null;
        Distrust(state);
    }
}
