using System.Diagnostics;
using K2Fast.Client;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The share of a core that a server with open waits uses, beside one without them over the same time.</summary>
internal sealed class IdleWaitsBenchmark(Disk disk, Schedule schedule, int count, Report report, CancellationToken cancellation)
{
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(1);

    public async Task RunAsync()
    {
        await using K2FastServer waited = new(disk), idle = new(disk);
        await Task.WhenAll(waited.StartAsync(cancellation), idle.StartAsync(cancellation));
        await using var waitedStore = await waited.ConnectAsync(cancellation);
        await using var idleStore = await idle.ConnectAsync(cancellation);
        var db = K2FastServer.ClientOf(waitedStore);
        var keys = new KeySet(KeySet.StandardPrefix, count);

        await K2FastServer.ClientOf(idleStore).PutAsync("other", "", cancellation);
        var after = await db.PutAsync("other", "", cancellation);
        Task[] waits =
            [.. Enumerable.Range(0, count).Select(key => db.WaitForChangeAsync(KeyRange.Only(keys[key]), after, cancellation))];
        await AwaitOpenAsync(db);
        await Task.Delay(schedule.Compile + schedule.WarmUp, cancellation);

        var rounds = new List<(double Waited, double Idle)>();
        while (rounds.Count < schedule.Rounds)
        {
            var percents = await Task.WhenAll(MeasureAsync(waited), MeasureAsync(idle));
            rounds.Add((percents[0], percents[1]));
        }

        var row = new Row { ["workload"] = "waits", ["system"] = waited.Name, ["waits"] = count };
        row["core_percent"] = Spread.Of(rounds.Select(round => round.Waited)).Median;
        row["idle_core_percent"] = Spread.Of(rounds.Select(round => round.Idle)).Median;
        Spread.Of(rounds.Select(round => round.Waited - round.Idle)).AddTo(row, "extra_core_percent");

        var ended = waits.Count(wait => wait.IsCompleted);
        var rows = Enumerable.Range(0, count).Select(key => KeyValuePair.Create(new Bytes(keys[key]), default(Bytes)));
        await Bulk.PutAsync(db, rows, _ => { }, cancellation);
        await Task.WhenAll(waits).WaitAsync(Patience, cancellation);
        report.Judge(row, new Verdict(ended == 0, $"{ended:N0} waits ended before their keys were written"));
        report.Print(row);
    }

    private async Task AwaitOpenAsync(K2Client db)
    {
        var clock = Stopwatch.StartNew();
        while (((await db.StatusAsync(cancellation)).Activity?.OpenWaits ?? 0) is var open && open < count)
        {
            if (clock.Elapsed > Patience)
                throw new BenchmarkException($"only {open:N0} of {count:N0} waits are open at the server");
            await Task.Delay(100, cancellation);
        }
    }

    private async Task<double> MeasureAsync(BenchedServer server)
    {
        var (before, clock) = (server.CpuTime, Stopwatch.StartNew());
        await Task.Delay(schedule.Round, cancellation);
        return 100 * (server.CpuTime - before) / clock.Elapsed;
    }
}
