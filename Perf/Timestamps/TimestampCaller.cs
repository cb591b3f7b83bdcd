using System.Net;
using HdrHistogram;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Server;

namespace K2Fast.Perf;

/// <summary>
/// One caller on one core. It takes timestamps back to back for a while, and then, for as long again, waits each one out as a
/// commit does.
/// </summary>
internal sealed class TimestampCaller : BenchLoop
{
    /// <summary>A server's loop turns between requests too, and must, to hear the oracle.</summary>
    private const int TimestampsPerTurn = 256;

    private const long WarmUp = 100 * Duration.Millisecond;

    private readonly OracleLinks _oracles;
    private readonly OracleClock _clock;
    private readonly long _duration;
    private readonly long _startsAt;
    private readonly LongHistogram _latencies = NewHistogram(), _waits = NewHistogram(), _epsilons = NewHistogram();
    private long _askedAt;
    private bool _isAsking;
    private bool _wasPending;
    private long _local;
    private (long Time, long IssuedAt)? _commit;
    private long _wakeAt;

    public TimestampCaller(IPEndPoint oracle, IssuerKind kind, TimeSpan duration)
    {
        _oracles = new OracleLinks(Loop, [oracle], new IssuerSettings { Kind = kind }, name: 0);
        _clock = _oracles.Clock;
        _duration = (long)duration.TotalNanoseconds;
        _startsAt = _clock.Elapsed + WarmUp;
    }

    public override long TimeToDeadline => Math.Max(Math.Min(_wakeAt, _clock.NextDeadline), 0) - _clock.Elapsed;

    public double PerSecond => _latencies.TotalCount * (double)Duration.Second / _duration;

    /// <summary>Of the timestamps, those for which the caller did not wait for the oracle.</summary>
    public double LocalShare => _local / (double)_latencies.TotalCount;

    public double LatencyUs(double percentile) => Microseconds(_latencies, percentile);

    public double CommitWaitUs(double percentile) => Microseconds(_waits, percentile);

    /// <summary>Half the width of the core's interval, as each commit took its timestamp.</summary>
    public double EpsilonUs(double percentile) => Microseconds(_epsilons, percentile);

    public override void Poll()
    {
        var elapsed = _clock.Elapsed;
        if (!_isAsking && _commit is null)
            Ask();

        if (elapsed < _startsAt + _duration)
            TakeMany();
        else if (elapsed < _startsAt + (2 * _duration))
            Commit();
        else
            Finish();
    }

    public override void Flush() => _oracles.EndTurn();

    private static LongHistogram NewHistogram() => new(Duration.Minute, numberOfSignificantValueDigits: 3);

    private static double Microseconds(LongHistogram histogram, double percentile) =>
        histogram.TotalCount == 0 ? double.NaN : histogram.GetValueAtPercentile(percentile) / (double)Duration.Microsecond;

    /// <summary>The clock read that asks for one timestamp also ends the latency of the one before.</summary>
    private void TakeMany()
    {
        for (var taken = 0; taken < TimestampsPerTurn && TryTake(out _); taken++)
        {
            var (askedAt, wasLocal) = (_askedAt, !_wasPending);
            Ask();
            if (askedAt < _startsAt || _askedAt > _startsAt + _duration)
                continue;
            _latencies.RecordValue(_askedAt - askedAt);
            _local += wasLocal ? 1 : 0;
        }
    }

    private void Commit()
    {
        if (_commit is null)
        {
            if (!TryTake(out var timestamp))
                return;
            _commit = (timestamp.Nanoseconds, _clock.Elapsed);
            _epsilons.RecordValue(_clock.Width.GetValueOrDefault() / 2);
        }

        var (time, issuedAt) = _commit.Value;
        var left = time - _clock.Now.Earliest;
        _wakeAt = _clock.Elapsed + left + 1;
        if (left >= 0)
            return;
        _waits.RecordValue(_clock.Elapsed - issuedAt);
        _commit = null;
    }

    private void Ask() => (_askedAt, _isAsking, _wasPending) = (_clock.Ask(), true, false);

    private bool TryTake(out Timestamp timestamp)
    {
        var issuance = _clock.Issue(_askedAt, out timestamp);
        if (issuance == Issuance.Unavailable)
            throw new BenchmarkException($"no timestamp: {_oracles.Explain(_clock.Trouble) ?? "the oracle does not answer"}");

        _isAsking = issuance == Issuance.Pending;
        _wasPending |= _isAsking;
        _wakeAt = _isAsking ? Duration.Never : 0;
        return !_isAsking;
    }
}
