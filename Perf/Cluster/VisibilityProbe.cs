using System.Diagnostics;
using System.Globalization;
using K2Fast.Client;

namespace K2Fast.Perf;

/// <summary>
/// Commits rising numbers in one region, and times from each acknowledgement until a replica read in another shows it.
/// </summary>
internal sealed class VisibilityProbe(K2Client home, K2Client abroad, CancellationToken cancellation)
{
    /// <summary>Enough to be on every shard.</summary>
    private const int HeldKeys = 64;

    /// <summary>Pauses between commits are drawn below this, so that commits fall on every phase of an epoch.</summary>
    private const int LongestPauseMs = 10;

    private static readonly ReadOptions Stale = ReadOptions.Stale(TimeSpan.FromSeconds(5));
    private static readonly TimeSpan TimeToShow = TimeSpan.FromSeconds(30);

    /// <summary>The key that counts, and then those that a long transaction may hold.</summary>
    private readonly Bytes[] _keys = [.. Enumerable.Range(0, 1 + HeldKeys).Select(number => (Bytes)$"{Demo.East}/probe{number}")];

    private int _count;

    /// <summary>The delays of fresh and of stale reads, in <see cref="Stopwatch"/> ticks.</summary>
    public async Task<(long[] Fresh, long[] Stale)> RunAsync(TimeSpan duration)
    {
        using var stop = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        var (first, acknowledged, fresh) = (_count + 1, new List<long>(), new List<Task<long>>());
        var last = int.MaxValue;
        var polling = Task.Factory.StartNew(
            () => Poll(first, () => Volatile.Read(ref last), stop.Token),
            CancellationToken.None,
            TaskCreationOptions.LongRunning,
            TaskScheduler.Default);
        try
        {
            for (var clock = Stopwatch.StartNew(); clock.Elapsed < duration;)
            {
                await home.PutAsync(_keys[0], $"{++_count}", cancellation);
                acknowledged.Add(Stopwatch.GetTimestamp());
                fresh.Add(ReadFreshAsync(_count, acknowledged[^1]));
                await Task.Delay(Random.Shared.Next(1, LongestPauseMs), cancellation);
            }

            Volatile.Write(ref last, _count);
            var seen = await polling.WaitAsync(TimeToShow, cancellation);
            return (await Task.WhenAll(fresh), [.. seen.Zip(acknowledged, (shown, known) => shown - known)]);
        }
        finally
        {
            await stop.CancelAsync();
        }
    }

    /// <summary>The same, while one transaction holds intents on every shard. It must commit at its first attempt.</summary>
    public async Task<(long[] Fresh, long[] Stale)> RunBesideWriterAsync(TimeSpan duration)
    {
        await using var writer = await home.BeginAsync(cancellation);
        foreach (var key in _keys[1..])
            writer.Put(key, "held");
        await writer.FlushAsync(cancellation);
        var delays = await RunAsync(duration);
        await writer.CommitAsync(cancellation);
        return delays;
    }

    private async Task<long> ReadFreshAsync(int count, long acknowledged) => await ReadAsync(ReadOptions.Replica) >= count
        ? Stopwatch.GetTimestamp() - acknowledged
        : throw new BenchmarkException("a fresh read missed a commit that was acknowledged before it began");

    /// <summary>When each number was first seen. It has a thread, since timers are coarser than a millisecond.</summary>
    private List<long> Poll(int first, Func<int> last, CancellationToken stop)
    {
        var seen = new List<long>();
        while (first + seen.Count <= last() && !stop.IsCancellationRequested)
        {
            var count = ReadAsync(Stale).GetAwaiter().GetResult();
            seen.AddRange(Enumerable.Repeat(Stopwatch.GetTimestamp(), Math.Max(0, count + 1 - first - seen.Count)));
            Thread.Sleep(1);
        }

        return seen;
    }

    /// <summary>It reads a held key too, so it must get past an intent.</summary>
    private async Task<int> ReadAsync(ReadOptions options)
    {
        var values = await abroad.GetManyAsync([_keys[0], _keys[Random.Shared.Next(1, _keys.Length)]], options, cancellation);
        return values[1] is null
            ? int.Parse(values[0]?.ToString() ?? "0", CultureInfo.InvariantCulture)
            : throw new BenchmarkException("a replica showed a write that had not committed");
    }
}
