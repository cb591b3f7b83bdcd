using System.Diagnostics;
using System.Text;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli;

internal sealed class StressTests
{
    private const int Shells = 4;
    private const int Crashes = 3;

    [TestCase(ServerProcess.OwnClock, 200)]
    [TestCase("sliding", 60)]
    [TestCase("batch", 60)]
    [TestCase("strawman", 60)]
    public async Task Random_transactions_across_crashes_replay_in_timestamp_order(string clock, int commitsBetweenCrashes)
    {
        await using var server = await ServerProcess.StartWithClockAsync(clock);
        using var commits = new SemaphoreSlim(0);
        using var stop = new CancellationTokenSource();
        var shells = Task.WhenAll(
            Enumerable.Range(0, Shells).Select(seed => RunShellAsync(server.Address, seed, commits, stop.Token)));
        try
        {
            for (var round = 0; round <= Crashes; round++)
            {
                for (var commit = 0; commit < commitsBetweenCrashes; commit++)
                    Assert.That(await commits.WaitAsync(K2FastProcess.Timeout), $"writers stopped committing: {server.Output}");

                if (round < Crashes)
                    await server.CrashAndRestartAsync();
            }
        }
        finally
        {
            await stop.CancelAsync();
            await shells;
        }

        using var last = new ShellProcess(server.Address);
        var everything = new ShellStep("scan \"\" \"\"", await last.MustAsync("scan \"\" \"\""));
        var committed = Committed([.. (await shells).SelectMany(attempts => attempts)], everything.Reply);
        AssertReplays(committed, everything);
        AssertFollowsRealTime(committed);
    }

    /// <summary>Each writer also puts its own name, so the store shows which of them committed.</summary>
    private static List<Attempt> Committed(List<Attempt> attempts, ShellReply everything)
    {
        var stored = everything.Rows.Select(row => Encoding.UTF8.GetString(row.Key)).ToHashSet();
        foreach (var writer in attempts.Where(attempt => attempt.Writes && attempt.Commit.Outcome != "outcome_unknown"))
            Assert.That(stored.Contains(writer.Name), Is.EqualTo(writer.Commit.Ok), $"{writer.Name} was told {writer.Commit}");

        return [.. attempts.Where(each => each.Commit.Ok || stored.Contains(each.Name)).OrderBy(each => each.Timestamp)];
    }

    private static void AssertReplays(List<Attempt> committed, ShellStep everything)
    {
        Assert.That(
            committed.DistinctBy(attempt => attempt.Timestamp).Count(), Is.EqualTo(committed.Count), "a timestamp is shared");
        var store = StoreModel.Empty;
        foreach (var attempt in committed)
        {
            store = store.After(attempt.Steps)
                ?? throw new AssertionException($"{attempt.Name} at {attempt.Timestamp}: {string.Join(", ", attempt.Steps)}");
        }

        Assert.That(store.After([everything]), Is.Not.Null, "the store differs from the replay");
    }

    private static void AssertFollowsRealTime(List<Attempt> committed)
    {
        var latestStart = long.MinValue;
        foreach (var attempt in committed)
        {
            if (attempt.Writes && attempt.Commit.Ok)
                Assert.That(latestStart, Is.LessThan(attempt.Commit.ArrivedAt), $"{attempt.Name} follows one that began later");

            latestStart = Math.Max(latestStart, attempt.Start);
        }
    }

    private static async Task<List<Attempt>> RunShellAsync(
        string address, int seed, SemaphoreSlim commits, CancellationToken stop)
    {
        var random = new Random(seed);
        var attempts = new List<Attempt>();
        using var shell = new ShellProcess(address);
        while (!stop.IsCancellationRequested)
        {
            var (name, writes, start) = ($"t/{seed}/{attempts.Count}", random.Next(10) < 7, Stopwatch.GetTimestamp());
            var begun = await shell.AskAsync(writes ? "begin" : "begin --read-only");
            if (!begun.Ok)
            {
                await shell.MustAsync("rollback");
                continue;
            }

            // Half of the lines meet on old keys, and half on keys that are new to the store.
            var lines = Enumerable.Range(0, random.Next(1, 5))
                .Select(_ => RandomLine(random, random.Next(2) == 0 ? "k" : $"new{attempts.Count / 8}/", name, writes));
            var steps = new List<ShellStep>();
            foreach (var line in writes ? lines.Append($"put {name} 1") : lines)
                steps.Add(new ShellStep(line, await shell.AskAsync(line)));

            attempts.Add(new Attempt(name, writes, start, begun.Timestamp, steps, await shell.AskAsync("commit")));
            if (writes && attempts[^1].Commit.Ok)
                commits.Release();
        }

        return attempts;
    }

    private static string RandomLine(Random random, string family, string value, bool writes)
    {
        var low = random.Next(15);
        var (key, end) = ($"{family}{low:00}", $"{family}{random.Next(low + 1, 17):00}");
        return random.Next(writes ? 16 : 7) switch
        {
            < 4 => $"get {key}",
            4 => $"scan {key} {end}",
            5 => $"scan {key} {end} --limit 2 --reverse",
            6 => "get n",
            7 => "add n 1",
            8 => $"get {key} --for-update",
            9 => $"del {key}",
            10 => $"del-range {key} {end}",
            _ => $"put {key} {value}",
        };
    }

    private sealed record Attempt(
        string Name, bool Writes, long Start, Timestamp Timestamp, List<ShellStep> Steps, ShellReply Commit);
}
