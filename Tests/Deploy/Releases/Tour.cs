using K2Fast.Client;

namespace K2Fast.Tests.Deploy;

/// <summary>
/// A user's program that makes each kind of call, and checks its results. The scripts beside it compile it against a release, so
/// it may use only the first release's public API.
/// </summary>
internal static class Tour
{
    /// <summary>The proxy in <c>record-wire</c> cuts the connection in place of the first reply to a write of this key.</summary>
    private const string LostReplyKey = "tour/lose-this-reply";

    public static async Task RunAsync(string address, string? token)
    {
        await using var client = await K2Client.ConnectAsync(address, new K2ClientOptions { Token = token });
        await client.DeleteRangeAsync(KeyRange.Prefix("tour/"));
        await SingleKeysAsync(client);
        await BatchesAsync(client);
        await TransactionsAsync(client);
        await ConflictsAsync(client);
        await SnapshotsAsync(client);
        Expect(await client.AddAsync(LostReplyKey, 5), 5);
    }

    private static async Task SingleKeysAsync(K2Client client)
    {
        await client.PutAsync("tour/a", "1");
        await client.PutAsync("tour/b", "naïve");
        await client.PutAsync("tour/c", "");
        await client.PutAsync("tour/gone", new byte[] { 0, 255 });
        await client.DeleteAsync("tour/gone");
        Expect(await client.GetAsync("tour/b"), (Bytes)"naïve");
        Expect(Show(await client.GetManyAsync(["tour/a", "tour/gone", "tour/c"])), "1,absent,");
        Expect(await client.AddAsync("tour/a", -3), -2);
        await ExpectFailureAsync(ErrorCode.Invalid, async () => await client.AddAsync("tour/b", 1));
    }

    private static async Task BatchesAsync(K2Client client)
    {
        var batch = new Batch().IfPresent("tour/a").IfAbsent("tour/d").IfEqual("tour/b", "naïve").IfNotEqual("tour/c", "x")
            .Put("tour/d", "4").Add("tour/a", 3).Delete("tour/c").Else().Get("tour/d");
        var first = await client.ExecuteAsync(batch);
        Expect((first.Succeeded, Show([first[0]])), (true, "1"));
        var second = await client.ExecuteAsync(batch);
        Expect((second.Succeeded, Show([second[0]])), (false, "4"));
    }

    private static async Task TransactionsAsync(K2Client client)
    {
        await client.RunAsync(async transaction =>
        {
            Expect(await transaction.GetForUpdateAsync("tour/d"), (Bytes)"4");
            Expect(await transaction.AddAsync("tour/e", 5), 5);
            transaction.Put("tour/f", "6");
            transaction.Delete("tour/b");
            Expect(await ShowAsync(transaction.ScanAsync(new KeyRange("tour/b", "tour/g"))), "tour/d=4,tour/e=5,tour/f=6");
        });
        await using (var undone = await client.BeginAsync())
        {
            undone.Put("tour/d", "never");
            await undone.FlushAsync();
            await undone.RollbackAsync();
        }

        await client.DeleteRangeAsync(new KeyRange("tour/e", "tour/f"));
        Expect(await ShowAsync(client.ScanAsync(KeyRange.Prefix("tour/"), limit: 2, reverse: true)), "tour/f=6,tour/d=4");
    }

    private static async Task ConflictsAsync(K2Client client)
    {
        await using (var early = await client.BeginAsync())
        {
            await early.GetAsync("tour/a");
            await client.GetAsync("tour/a");
            early.Put("tour/a", "never");
            await ExpectFailureAsync(ErrorCode.Conflict, async () => await early.CommitAsync());
        }

        // The retry reserves the key.
        var attempts = 0;
        await client.RunAsync(async transaction =>
        {
            await transaction.GetAsync("tour/a");
            if (++attempts == 1)
                await client.GetAsync("tour/a");
            transaction.Put("tour/a", "2");
        });
        Expect(attempts > 1, true);
    }

    private static async Task SnapshotsAsync(K2Client client)
    {
        var then = await client.PutAsync("tour/g", "old");
        await client.PutAsync("tour/g", "new");
        Expect(await client.GetAsync("tour/g", ReadOptions.AsOf(then)), (Bytes)"old");
        Expect(await client.GetAsync("tour/g", ReadOptions.Replica), (Bytes)"new");
        foreach (var options in new[] { ReadOptions.Latest, ReadOptions.Latest.Pin(), ReadOptions.Replica })
            Expect(await client.ReadAsync(options, async read => await read.GetAsync("tour/g")), (Bytes)"new");
        await ExpectFailureAsync(ErrorCode.Expired, async () => await client.GetAsync("tour/g", ReadOptions.AsOf(new(1, 1))));
    }

    private static string Show(IEnumerable<Bytes?> values) => string.Join(',', values.Select(v => v?.ToString() ?? "absent"));

    private static async Task<string> ShowAsync(IAsyncEnumerable<KeyValuePair<Bytes, Bytes>> rows) =>
        string.Join(',', await rows.Select(row => $"{row.Key}={row.Value}").ToListAsync());

    private static void Expect<T>(T actual, T expected)
    {
        if (!Equals(actual, expected))
            throw new InvalidOperationException($"Expected {expected}, but got {actual}.");
    }

    private static async Task ExpectFailureAsync(ErrorCode code, Func<Task> call)
    {
        try
        {
            await call();
        }
        catch (K2Exception failure) when (failure.Code == code)
        {
            return;
        }

        throw new InvalidOperationException($"Expected {code}, but the call succeeded.");
    }
}
