using System.Diagnostics;
using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Faults;

/// <summary>A client in a process that a test can freeze. It says one line when it is ready, and one at its end.</summary>
internal sealed class Sleeper : IDisposable
{
    public const string Command = "sleeper", Consumer = "consumer", Holder = "holder";
    public const string Lock = "lock", Data = "data";

    private readonly Process _process;

    public Sleeper(string role, string address) => _process = Process.Start(
        new ProcessStartInfo("dotnet", [typeof(Sleeper).Assembly.Location, Command, role, address])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
        })!;

    /// <summary>What that process runs.</summary>
    public static async Task PlayAsync(string role, string address)
    {
        await using var db = await K2Client.ConnectAsync(address);
        try
        {
            Console.WriteLine(await (role == Holder ? HoldAsync(db) : ConsumeAsync(db)));
        }
        catch (Exception failure)
        {
            Console.WriteLine(failure.ToString().ReplaceLineEndings(" "));
        }
    }

    public Task<string?> HearAsync() => _process.StandardOutput.ReadLineAsync().WaitAsync(K2FastProcess.Timeout);

    public Task FreezeAsync() => _process.SignalAsync("STOP");

    public async Task ThawAsync()
    {
        _process.StandardInput.Close();
        await _process.SignalAsync("CONT");
    }

    public void Dispose()
    {
        _process.Kill();
        _process.Dispose();
    }

    private static Task<string> ConsumeAsync(K2Client db)
    {
        var transactions = 0;
        return new FeedCopy().FollowAsync(
            db, () => ++transactions == 10 ? Console.Out.WriteLineAsync("ready") : Task.CompletedTask);
    }

    /// <summary>It is frozen between its check of the lock and its write, and then tries every way to write regardless.</summary>
    private static async Task<string> HoldAsync(K2Client db)
    {
        var (held, checkedEarlier) = await CheckAsync(db);
        Console.WriteLine(held.FencingToken);
        await Console.In.ReadToEndAsync();

        var wasHeld = held.IsHeld;
        checkedEarlier.Put(Data, "stale");
        var late = await OutcomeAsync(checkedEarlier.CommitAsync().AsTask());
        var fresh = await OutcomeAsync(db.RunAsync(async tx =>
        {
            await tx.RequireLockAsync(held);
            tx.Put(Data, "stale");
        }));
        var batch = await db.ExecuteAsync(new Batch().IfHeld(held).Put(Data, "stale"));
        await Task.WhenAny(Task.Delay(Timeout.Infinite, held.Lost));
        await held.DisposeAsync();
        return $"held: {wasHeld}, late: {late}, fresh: {fresh}, batch: {batch.Succeeded}";
    }

    private static async Task<(K2Lock, Transaction)> CheckAsync(K2Client db)
    {
        while (true)
        {
            var held = await db.AcquireLockAsync(Lock, TimeSpan.FromSeconds(1));
            var transaction = await db.BeginAsync();
            try
            {
                await transaction.RequireLockAsync(held);
                return (held, transaction);
            }
            catch (LockLostException)
            {
                // A busy machine can make even this take longer than the lease.
            }
        }
    }

    private static async Task<string> OutcomeAsync(Task commit)
    {
        await commit.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return commit.Exception?.InnerException?.GetType().Name ?? "committed";
    }
}
