using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

internal sealed class WatchRightsTests
{
    [Test]
    public async Task A_token_waits_follows_expires_and_locks_only_within_its_prefix()
    {
        await using var server = new ServerProcess();
        var tokens = server.PathOf("tokens.toml");
        var made = await K2FastProcess.RunAsync(
            "token", "create", "app", "--tokens", tokens, "--read", "app/", "--write", "app/", "--write", "drop/");
        server.Flags = ["--tokens", tokens];
        await server.StartAsync();
        await using var db = await K2Client.ConnectAsync(server.Address, new K2ClientOptions { Token = made.Output.Trim() });
        using var patience = new CancellationTokenSource(K2FastProcess.Timeout);
        var (own, hour) = (KeyRange.Prefix("app/"), TimeSpan.FromHours(1));

        var before = await db.PutAsync("drop/k", "v", hour);
        await db.PutAsync("app/k", "v", hour);
        await db.WaitForChangeAsync(own, before, patience.Token);
        Assert.That((await db.WatchWithSnapshotAsync(own, patience.Token).FirstAsync()).Changes, Has.Count.EqualTo(1));
        await Task.WhenAll(Enumerable.Range(0, 16).Select(async _ =>
        {
            await using var held = await db.AcquireLockAsync("app/", hour, patience.Token);
            await db.RunAsync(tx => tx.RequireLockAsync(held).AsTask());
        }));

        Func<Task>[] denied =
        [
            () => db.WaitForChangeAsync(KeyRange.Only("drop/k"), before, patience.Token),
            () => db.WaitForChangeAsync(own with { To = "b" }, patience.Token),
            async () => await db.WatchAsync(KeyRange.All, null, patience.Token).FirstAsync(),
            async () => await db.WatchWithSnapshotAsync(KeyRange.Prefix("drop/"), patience.Token).FirstAsync(),
            async () => await db.GetTimeToLiveAsync("drop/k"),
            async () => await db.ExpireAsync("drop/k", hour),
            async () => await db.PutAsync("other", "v", hour),
            () => db.AcquireLockAsync("other", hour, patience.Token),
        ];
        Assert.That(denied.Select(call => Assert.ThrowsAsync<K2Exception>(() => call())!.Code), Is.All.EqualTo(ErrorCode.Denied));
    }
}
