using System.Diagnostics;
using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Cli.Migration;

/// <summary>
/// Turns what is left of a key's life into an expiry time. It counts from one of the store's own timestamps, so it does no harm
/// if the source's clock or this machine's is wrong.
/// </summary>
internal sealed class StoreClock(long start)
{
    private readonly Stopwatch _sinceStart = Stopwatch.StartNew();

    private long Now => start + (_sinceStart.Elapsed.Ticks * TimeSpan.NanosecondsPerTick);

    public static async Task<StoreClock> ReadAsync(K2Client db, CancellationToken cancellation)
    {
        await using var snapshot = await db.BeginReadAsync(ReadOptions.Latest, cancellation);
        return new StoreClock(snapshot.Timestamp.Nanoseconds);
    }

    /// <summary>Redis and etcd allow longer lives than a timestamp can reach. Those are cut to the store's longest.</summary>
    public long After(long count, long unit) => Now + (Math.Min(count, Expiry.LongestTimeToLive / unit) * unit);
}
