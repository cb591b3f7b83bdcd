using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Perf.Paper;

/// <summary>A core's clock, with the paper's uncertainty. Each is off by a little, and issues its timestamps locally.</summary>
internal sealed class TrueTime(Timeline time, uint issuer) : IClock
{
    private const long Epsilon = 100 * Duration.Microsecond;

    /// <summary>The world begins on the first day of 2025.</summary>
    private const long Origin = 1_735_689_600 * Duration.Second;

    private readonly long _offset = Origin + new Random((int)issuer).NextInt64(-Epsilon / 2, Epsilon / 2);
    private long _highest;

    public long Elapsed => time.Now;

    public TimeInterval Now => new(time.Now + _offset - Epsilon, time.Now + _offset + Epsilon);

    public Issuance Issue(long askedAt, out Timestamp timestamp)
    {
        timestamp = new Timestamp(Next(), issuer);
        return Issuance.Issued;
    }

    /// <summary>Nanoseconds above all that it has issued or observed.</summary>
    public long Next() => _highest = Math.Max(Now.Latest, _highest + 1);

    /// <summary>Makes it a hybrid clock, which keeps ahead of the timestamps that messages bring.</summary>
    public void Observe(Timestamp timestamp) => _highest = Math.Max(_highest, timestamp.Nanoseconds);
}
