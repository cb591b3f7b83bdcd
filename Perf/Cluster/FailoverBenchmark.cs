using System.Diagnostics;
using K2Fast.Client;
using K2Fast.Workloads;
using Turns = K2Fast.Workloads.Turns;

namespace K2Fast.Perf;

/// <summary>How long callers wait when one of two nodes is killed or drained. Each try has a new cluster.</summary>
internal sealed class FailoverBenchmark(Disk disk, int rounds, Report report, CancellationToken cancellation)
{
    private const string Kill = "kill";
    private const string Drain = "drain";
    private const int Nodes = 2;
    private const int Callers = 32;

    /// <summary>Callers that never rested would take the processor that the takeover needs.</summary>
    private static readonly TimeSpan Rest = TimeSpan.FromMilliseconds(10);

    private static readonly TimeSpan Calm = TimeSpan.FromSeconds(1.5);

    private readonly Workload _bank =
        Workload.Named(Workload.Bank, new KeySet(KeySet.StandardPrefix, Nodes * KeySet.StandardCount));

    public async Task RunAsync()
    {
        string[] events = [Kill, Drain];
        var tries = new List<Try>();
        for (var round = 0; round < rounds; round++)
        {
            foreach (var name in events)
            {
                tries.Add(await TryAsync(name, victim: round % Nodes));
                Report.Progress($"{name}: the longest pause was {tries[^1].Pause.TotalSeconds:N2} s");
            }
        }

        report.Print([.. tries.GroupBy(each => each.Event).Select(RowOf)]);
    }

    private Row RowOf(IGrouping<string, Try> tries)
    {
        var row = new Row { ["workload"] = "failover", ["system"] = tries.Key };
        row["keys_moved"] = Spread.Of(tries.Select(each => (double)each.KeysMoved)).Median;
        Spread.Of(tries.Select(each => each.Pause.TotalSeconds)).AddTo(row, "pause_seconds");
        row["calm_pause_seconds"] = Spread.Of(tries.Select(each => each.CalmPause.TotalSeconds)).Median;
        row["errors"] = tries.Sum(each => each.Errors);
        report.Judge(row, tries.Select(each => each.Verdict).MinBy(verdict => verdict.Holds)!);
        return row;
    }

    private async Task<Try> TryAsync(string name, int victim)
    {
        await using var demo = await Demo.StartOneRegionAsync(disk, Nodes, [], cancellation);
        var (node, survivor) = (demo.Nodes[victim], demo.Nodes[1 - victim]);
        await using var store = new K2Store(await node.ConnectAsync(cancellation));
        await store.LoadAsync(_bank, cancellation);
        var keys = (await node.StatusAsync(cancellation)).Shards.Sum(shard => shard.Keys);

        var watch = new Watch();
        var callers = Task.WhenAll(Enumerable.Range(0, Callers).Select(number => CallAsync(store, watch, (ulong)number)));
        TimeSpan calmPause;
        try
        {
            await Task.Delay(Calm, cancellation);
            watch.TakeLongest();
            await Task.Delay(Calm, cancellation);
            calmPause = watch.TakeLongest();
            if (name == Kill)
                node.Send(Signal.Kill);
            else
                await DrainAsync(node, survivor);

            // These keys reach every shard, so they are read only when all serve again.
            await store.ReadAsync(_bank.Keys, _bank.Keys.Pages(Workload.PageKeys).First(), cancellation);
            await Task.Delay(Calm, cancellation);
        }
        finally
        {
            watch.IsOver = true;
            await callers;
        }

        return new Try(name, keys, calmPause, watch.TakeLongest(), watch.Errors, await _bank.CheckAsync(store, cancellation));
    }

    private Task<string> DrainAsync(DemoProcess node, DemoProcess survivor) => Programs.RunAsync(
        new ProcessStartInfo(K2FastServer.Program, ["drain", node.Name, "--server", survivor.Address]), cancellation);

    private async Task CallAsync(IStore store, Watch watch, ulong seed)
    {
        var turns = new RestingTurns(watch);
        while (!watch.IsOver)
        {
            try
            {
                await _bank.RunCallerAsync(store, turns, seed += Callers);
            }
            catch (K2Exception failure)
            {
                watch.NoteError();
                Report.Progress($"a caller was told {failure.Code}: {failure.Message}");
            }
        }
    }

    private sealed record Try(string Event, long KeysMoved, TimeSpan CalmPause, TimeSpan Pause, int Errors, Verdict Verdict);

    /// <summary>What all the callers have seen.</summary>
    private sealed class Watch
    {
        private readonly Lock _lock = new();
        private TimeSpan _longest;
        private int _errors;

        public bool IsOver { get; set; }

        public int Errors => _errors;

        public void NoteError() => Interlocked.Increment(ref _errors);

        public void Note(TimeSpan wait)
        {
            lock (_lock)
                _longest = wait > _longest ? wait : _longest;
        }

        /// <summary>The longest that a call has taken, of those that ended since this was last asked.</summary>
        public TimeSpan TakeLongest()
        {
            lock (_lock)
            {
                (var longest, _longest) = (_longest, TimeSpan.Zero);
                return longest;
            }
        }
    }

    private sealed class RestingTurns(Watch watch) : Turns(depth: 1)
    {
        private readonly Stopwatch _call = new();

        public override async ValueTask<bool> NextAsync()
        {
            watch.Note(_call.Elapsed);
            await Task.Delay(Rest);
            _call.Restart();
            return !watch.IsOver;
        }
    }
}
