using K2Fast.Protocol;
using K2Fast.Runtime;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>Looks at the loops from outside, since one that has stalled cannot say so.</summary>
internal sealed class StallWatch : IDisposable
{
    private static readonly TimeSpan Interval = TimeSpan.FromMilliseconds(250);

    private readonly LoopGroup _loops;
    private readonly ILogger _logger;
    private readonly Lock _looking = new();
    private readonly long[] _stalledFor;
    private readonly Timer _timer;
    private long _stalls;

    public StallWatch(LoopGroup loops, ILogger logger)
    {
        (_loops, _logger, _stalledFor) = (loops, logger, new long[loops.Loops.Count]);
        _timer = new Timer(_ => Look());
    }

    public long Stalls => Volatile.Read(ref _stalls);

    /// <summary>Once the loops run.</summary>
    public void Start() => _timer.Change(Interval, Interval);

    public void Dispose() => _timer.Dispose();

    private void Look()
    {
        lock (_looking)
        {
            for (var index = 0; index < _stalledFor.Length && !_loops.IsStopping; index++)
                LookAt(_loops.Loops[index]);
        }
    }

    private void LookAt(EventLoop loop)
    {
        var before = _stalledFor[loop.Index];
        var now = _stalledFor[loop.Index] = _loops.IsStalled(loop) ? Math.Max(1, loop.TimeSinceTurn / Duration.Millisecond) : 0;
        if (before == 0 && now > 0)
        {
            Interlocked.Increment(ref _stalls);
            _logger.ZLogWarning($"loop {loop.Index} has stalled for {now} ms: the host may be short of CPU or memory");
        }
        else if (before > 0 && now == 0)
        {
            _logger.ZLogInformation($"loop {loop.Index} turns again, after at least {before} ms");
        }
    }
}
