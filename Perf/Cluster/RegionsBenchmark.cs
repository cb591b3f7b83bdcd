using System.Diagnostics;
using K2Fast.Client;

namespace K2Fast.Perf;

/// <summary>The round trips between regions that a caller in the east pays to read two keys and write them.</summary>
internal sealed class RegionsBenchmark(Disk disk, int rounds, Report report, CancellationToken cancellation)
{
    private const int TransactionsInRound = 4;
    private const int NearReaders = 4;

    private static readonly Case[] Cases =
    [
        new("local", [$"{Demo.East}/a", $"{Demo.East}/b"], IsHot: false),
        new("far", [$"{Demo.West}/a", $"{Demo.West}/b"], IsHot: false),
        new("far-hot", [$"{Demo.West}/hot-a", $"{Demo.West}/hot-b"], IsHot: true),
    ];

    public async Task RunAsync()
    {
        await using var demo = await Demo.StartTwoRegionsAsync(disk, [], cancellation);
        await using var east = await demo[Demo.East].ConnectAsync(cancellation);
        await using var west = await demo[Demo.West].ConnectAsync(cancellation);

        // The first round warms up.
        var commits = Cases.ToDictionary(each => each, _ => new List<Commit>());
        for (var round = 0; round <= rounds; round++)
        {
            foreach (var each in Cases)
                commits[each].AddRange(await RunRoundAsync(each, east, west));
        }

        var rows = new List<Row>();
        foreach (var each in Cases)
        {
            var measured = commits[each][TransactionsInRound..];
            var row = new Row { ["workload"] = "regions", ["system"] = each.Name, ["commits"] = measured.Count };
            row["p50_us"] = Spread.Of(measured.Select(commit => commit.Latency.TotalMicroseconds)).Median;
            Spread.Of(measured.Select(commit => commit.Latency.TotalMilliseconds / Demo.RoundTripMs)).AddTo(row, "round_trips");
            row["attempts_max"] = measured.Max(commit => commit.Attempts);
            row["near_reads"] = each.IsHot ? measured.Average(commit => commit.NearReads) : null;

            // Each commit added a byte to both values.
            var lengths = (await east.GetManyAsync(each.Keys, cancellation)).Select(value => value?.Length).ToArray();
            var holds = lengths.All(length => length == commits[each].Count);
            report.Judge(row, new(holds, $"{commits[each].Count} commits left {string.Join(" and ", lengths)} writes"));
            rows.Add(row);
        }

        report.Print(rows);
    }

    private async Task<List<Commit>> RunRoundAsync(Case test, K2Client east, K2Client west)
    {
        var (commits, reads, isOver) = (new List<Commit>(), 0L, false);
        var readers = Task.WhenAll(Enumerable.Range(0, test.IsHot ? NearReaders : 0).Select(async number =>
        {
            while (!Volatile.Read(ref isOver))
            {
                await west.GetAsync(test.Keys[number % test.Keys.Length], cancellation);
                Interlocked.Increment(ref reads);
            }
        }));

        try
        {
            while (commits.Count < TransactionsInRound)
            {
                var began = Stopwatch.GetTimestamp();
                var attempts = await AppendAsync(east, test.Keys);
                commits.Add(new Commit(Stopwatch.GetElapsedTime(began), attempts, Interlocked.Exchange(ref reads, 0)));
            }
        }
        finally
        {
            Volatile.Write(ref isOver, true);
            await readers;
        }

        return commits;
    }

    /// <summary>Returns how many attempts it took. It claims nothing, as a first program would not.</summary>
    private Task<int> AppendAsync(K2Client db, Bytes[] keys)
    {
        var attempts = 0;
        return db.RunAsync(
            async transaction =>
            {
                attempts++;
                foreach (var (key, value) in keys.Zip(await transaction.GetManyAsync(keys)))
                    transaction.Put(key, $"{value}+");
                return attempts;
            },
            cancellation);
    }

    /// <param name="IsHot">Whether clients in the west read its keys without pause.</param>
    private sealed record Case(string Name, Bytes[] Keys, bool IsHot);

    private sealed record Commit(TimeSpan Latency, int Attempts, long NearReads);
}
