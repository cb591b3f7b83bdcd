using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Faults;

/// <summary>
/// Writers whose transactions span shards, and put, delete, increment and expire. Each transaction also counts itself and moves
/// an amount between two accounts, so a <see cref="FeedCopy"/> can tell if one is missing, repeated or torn.
/// </summary>
internal sealed class Churn
{
    public const string Counts = "churn/count/", Accounts = "churn/account/", LastKey = "churn/last";

    private const int Items = 300;

    private readonly K2Client _db;
    private readonly Task _writers;
    private volatile bool _isStopping;
    private int _commits;

    public Churn(K2Client db) =>
        (_db, _writers) = (db, Task.WhenAll(Enumerable.Range(0, 4).Select(seed => WriteAsync(db, seed))));

    public static KeyRange Range => KeyRange.Prefix("churn/");

    private static TimeSpan Hour => TimeSpan.FromHours(1);

    public async Task UntilMoreCommitsAsync(int commits)
    {
        var goal = Volatile.Read(ref _commits) + commits;
        await LocalCluster.UntilAsync(
            "commits", () => Task.FromResult(Volatile.Read(ref _commits) >= goal || _writers.IsCompleted));
        if (_writers.IsCompleted)
            await _writers;
    }

    /// <summary>Stops the writers, outlasts the short times to live, puts the last key, and describes what is stored.</summary>
    public async Task<string> FinishAsync()
    {
        _isStopping = true;
        await _writers;
        await _db.PutAsync("brief", "", TimeSpan.FromMilliseconds(300));
        await LocalCluster.UntilAsync("the last expiry", async () => await _db.GetAsync("brief") is null);
        await _db.PutAsync(LastKey, "");
        return FeedCopy.Describe(await _db.ScanWithExpiryAsync(Range, ReadOptions.Latest).ToListAsync());
    }

    private async Task WriteAsync(K2Client db, int seed)
    {
        var random = new Random(seed);
        while (!_isStopping)
        {
            var (count, amount) = ($"{Counts}{seed}", random.Next(100));
            var (from, to) = ($"{Accounts}{random.Next(8)}", $"{Accounts}{random.Next(8)}");
            var brief = TimeSpan.FromMilliseconds(random.Next(1, 300));
            if (random.Next(2) == 0)
            {
                await db.ExecuteAsync(new Batch().Increment(count, 1).Increment(from, -amount).Increment(to, amount)
                    .Put(Item(), $"{amount}", brief).Put(Item(), $"{amount}").Delete(Item()).Increment(Item(), 1));
            }
            else
            {
                var (added, expired, lasting) = (Item(), Item(), Item());
                await db.RunAsync(async tx =>
                {
                    await tx.AddAsync(count, 1);
                    await tx.AddAsync(added, 1);
                    await tx.ExpireAsync(expired, brief);
                    tx.Put(lasting, $"{amount}", Hour);
                    tx.Increment(from, -amount);
                    tx.Increment(to, amount);
                });
            }

            Interlocked.Increment(ref _commits);
            await Task.Delay(2);
        }

        string Item() => $"churn/item/{random.Next(Items)}";
    }
}
