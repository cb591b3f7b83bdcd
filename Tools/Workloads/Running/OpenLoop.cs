using System.Diagnostics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Threading.Channels;

namespace K2Fast.Workloads;

/// <summary>
/// Transactions that fall due at a steady rate, whether or not the system keeps up. Each is timed from the moment it was due, so
/// a stall counts against everything that queued behind it. It measures tail latency.
/// </summary>
/// <param name="callers">When all are busy, transactions wait, with their time running.</param>
internal sealed partial class OpenLoop(double perSecond, int callers, TimeSpan duration)
{
    private const long NoMoreTurns = 0;

    /// <summary>For a driver that pipelines by hand: a caller sends all that are waiting together, up to this many.</summary>
    public int MostDepth { get; init; } = 1;

    /// <summary>Gives up on what falls due while as many wait as may be in flight, so that an overload ends on time.</summary>
    public bool Sheds { get; init; }

    /// <summary>Tells <paramref name="committed"/> when each was due and done, in <see cref="Stopwatch"/> ticks.</summary>
    public async Task RunAsync(IStore store, Workload workload, Action<long, long> committed, CancellationToken cancellation)
    {
        using var run = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        var due = Channel.CreateBounded<long>(callers * MostDepth);
        var turns = Enumerable.Range(0, callers).Select(_ => new PacedTurns(due.Reader, MostDepth, committed));
        var running = Callers.RunAsync(Callers.Of(store, workload), turns, run);
        await Task.Factory.StartNew(
            () => Pace(due.Writer, running, run.Token),
            CancellationToken.None,
            TaskCreationOptions.LongRunning,
            TaskScheduler.Default);
        await running;
        cancellation.ThrowIfCancellationRequested();
    }

    private void Pace(ChannelWriter<long> due, Task running, CancellationToken stop)
    {
        var start = Stopwatch.GetTimestamp();
        var count = (long)Math.Round(perSecond * duration.TotalSeconds);
        for (long turn = 0; turn < count && !stop.IsCancellationRequested; turn++)
        {
            var moment = start + (long)(turn / perSecond * Stopwatch.Frequency);
            SleepUntil(moment);
            if (Sheds)
                due.TryWrite(moment);
            else
                Offer(moment);
        }

        for (var caller = 0; caller < callers; caller++)
            Offer(NoMoreTurns);

        void Offer(long moment)
        {
            while (!due.TryWrite(moment) && !running.IsCompleted)
                Thread.Sleep(1);
        }
    }

    /// <summary>The framework sleeps in whole milliseconds, which would be most of the latency that is being measured.</summary>
    private static void SleepUntil(long moment)
    {
        for (var now = Stopwatch.GetTimestamp(); now < moment; now = Stopwatch.GetTimestamp())
        {
            if (OperatingSystem.IsWindows())
                Thread.Yield();
            else
                _ = SleepMicroseconds((uint)Math.Clamp(Stopwatch.GetElapsedTime(now, moment).TotalMicroseconds, 1, 100_000));
        }
    }

    [LibraryImport("libc", EntryPoint = "usleep")]
    private static partial int SleepMicroseconds(uint microseconds);

    private sealed class PacedTurns(ChannelReader<long> due, int mostDepth, Action<long, long> committed) : Turns(mostDepth)
    {
        private readonly List<long> _moments = [];
        private readonly int _mostDepth = mostDepth;
        private bool _isLast;

        [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
        public override async ValueTask<bool> NextAsync()
        {
            var now = Stopwatch.GetTimestamp();
            foreach (var moment in _moments)
                committed(moment, now);

            _moments.Clear();
            if (!_isLast)
                Take(await due.ReadAsync());
            while (!_isLast && _moments.Count < _mostDepth && due.TryRead(out var moment))
                Take(moment);
            Depth = _moments.Count;
            return Depth > 0;
        }

        private void Take(long moment)
        {
            _isLast = moment == NoMoreTurns;
            if (!_isLast)
                _moments.Add(moment);
        }
    }
}
