using K2Fast.Client;
using K2Fast.Tests.Cluster;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

/// <summary>Increments, bounded adds and hot keys, on a node that stands alone and on a cluster of two.</summary>
[TestFixture(false)]
[TestFixture(true)]
internal sealed class CounterTests(bool inCluster) : ClusterTest
{
    private TestNode? _node;
    private LocalCluster? _cluster;
    private K2Client _db;

    [OneTimeSetUp]
    public async Task StartAsync()
    {
        if (!inCluster)
        {
            _node = new TestNode();
            _db = await K2Client.ConnectAsync(_node.Address);
            return;
        }

        _cluster = new LocalCluster(Etcd);
        await Task.WhenAll(_cluster.StartAsync("a"), _cluster.StartAsync("b"));
        await UntilSharedAsync(_cluster, "a", "b");
        _db = await _cluster.ConnectAsync("a");
    }

    [OneTimeTearDown]
    public async Task StopAsync()
    {
        await _db.DisposeAsync();
        _node?.Dispose();
        _cluster?.Dispose();
    }

    [SetUp]
    public async Task EmptyTheStoreAsync() => await _db.DeleteRangeAsync(KeyRange.All);

    [Test]
    public async Task Increments_count_from_zero_and_each_has_its_place_in_the_past()
    {
        await using var keepsHistory = await _db.BeginReadAsync(ReadOptions.Pinned);
        var first = await _db.IncrementAsync("n", 5);
        var second = await _db.IncrementAsync("n", -7);
        await _db.DeleteAsync("n");
        await _db.IncrementAsync("n", 1);

        Assert.That($"{await _db.GetAsync("n", ReadOptions.AsOf(first))}", Is.EqualTo("5"));
        Assert.That($"{await _db.GetAsync("n", ReadOptions.AsOf(second))}", Is.EqualTo("-2"));
        Assert.That(await _db.AddAsync("n", 1), Is.EqualTo(2));
    }

    [Test]
    public async Task A_batch_has_no_result_for_an_increment_and_its_later_reads_see_the_sum()
    {
        await _db.PutAsync("a", "10");

        var result = await _db.ExecuteAsync(new Batch()
            .Increment("a", 1).Get("a").Increment("a", 2).Add("a", 4).Increment("a", 8)
            .Put("b", "1").Increment("b", 1).Increment("c", 1).Put("c", "text").Increment("d", 1).Increment("d", 1));

        Assert.That((result.Count, $"{result[0]}", $"{result[1]}"), Is.EqualTo((2, "11", "17")));
        Assert.That(await ContentsAsync(), Is.EqualTo("a=25 b=2 c=text d=2"));
    }

    [Test]
    public async Task A_transaction_reads_its_own_increments_across_steps()
    {
        await _db.PutAsync("a", "10");

        var seen = await _db.RunAsync(async tx =>
        {
            tx.Increment("a", 1);
            var got = await tx.GetAsync("a");
            tx.Increment("a", 2);
            tx.Increment("b", 3);
            var rows = await tx.ScanAsync(KeyRange.All).Select(row => $"{row.Value}").ToArrayAsync();
            var sum = await tx.AddAsync("a", 4);
            tx.Increment("a", 8);
            await tx.FlushAsync();
            tx.Increment("b", 3);
            return $"{got} {string.Join(',', rows)} {sum}";
        });

        Assert.That((seen, await ContentsAsync()), Is.EqualTo(("11 13,3 17", "a=25 b=6")));
    }

    [Test]
    public async Task Increments_do_not_wait_for_each_other_and_one_that_is_rolled_back_leaves_nothing()
    {
        await using var older = await _db.BeginAsync();
        await using var dropped = await _db.BeginAsync();
        dropped.Increment("n", 100);
        await dropped.FlushAsync();
        await _db.IncrementAsync("n", 1);
        older.Increment("n", 10);
        await older.CommitAsync();
        await dropped.RollbackAsync();

        Assert.That(await ContentsAsync(), Is.EqualTo("n=11"));
    }

    [Test]
    public async Task An_increment_beneath_a_later_read_is_retried_and_counts_once()
    {
        var attempts = 0;
        await _db.RunAsync(async tx =>
        {
            await tx.GetAsync("begins it");
            if (attempts++ == 0)
                await _db.GetAsync("n");
            tx.Increment("other", 1);
            tx.Increment("n", 1);
        });

        Assert.That((attempts, await ContentsAsync()), Is.EqualTo((2, "n=1 other=1")));
    }

    [Test]
    public async Task More_increments_than_one_step_holds_all_count()
    {
        await _db.RunAsync(tx =>
        {
            for (var i = 0; i < 12_000; i++)
                tx.Increment(Keys[i % 2], 1);
            return Task.CompletedTask;
        });

        Assert.That(await ContentsAsync(), Is.EqualTo("key0=6000 key1=6000"));
    }

    [TestCase("text", 1)]
    [TestCase("9223372036854775807", 1)]
    [TestCase("-9223372036854775808", -1)]
    public async Task An_increment_that_can_be_seen_to_fail_is_refused(string value, int amount)
    {
        await _db.PutAsync("n", value);

        Assert.That(await CodeOfAsync(_db.IncrementAsync("n", amount).AsTask()), Is.EqualTo(ErrorCode.Invalid));
        Assert.That(await ContentsAsync(), Is.EqualTo($"n={value}"));
    }

    [TestCase(-5, 0L, null, ErrorCode.None)]
    [TestCase(-6, 0L, null, ErrorCode.OutOfBounds)]
    [TestCase(5, null, 10L, ErrorCode.None)]
    [TestCase(6, 0L, 10L, ErrorCode.OutOfBounds)]
    [TestCase(1, 7L, null, ErrorCode.OutOfBounds)]
    [TestCase(long.MaxValue, null, 10L, ErrorCode.Invalid)]
    [TestCase(0, 6L, 4L, ErrorCode.Invalid)]
    public async Task Bounds_hold_alike_in_a_call_a_batch_and_a_transaction(long amount, long? min, long? max, ErrorCode outcome)
    {
        await _db.ExecuteAsync(new Batch().Put("a", "5").Put("b", "5").Put("c", "5"));
        Func<Task>[] ways =
        [
            async () => await _db.AddAsync("a", amount, min, max),
            async () => await _db.ExecuteAsync(new Batch().Increment("sales", 1).Add("b", amount, min, max)),
            () => _db.RunAsync(async tx =>
            {
                tx.Increment("sales", 1);
                await tx.AddAsync("c", amount, min, max);
            }),
        ];

        foreach (var way in ways)
            Assert.That(await CodeOfAsync(way()), Is.EqualTo(outcome));
        var sum = unchecked(5 + amount);
        var expected = outcome == ErrorCode.None ? $"a={sum} b={sum} c={sum} sales=2" : "a=5 b=5 c=5";
        Assert.That(await ContentsAsync(), Is.EqualTo(expected));
    }

    [Test]
    public async Task A_crowd_takes_exactly_what_is_in_stock()
    {
        const int Stock = 300;
        await _db.PutAsync("stock", $"{Stock}");

        var left = await Task.WhenAll(Enumerable.Range(0, 18).Select(async caller =>
        {
            List<long> seen = [];
            while (await CodeOfAsync(BuyAsync()) is var code and not ErrorCode.OutOfBounds)
                Assert.That(code, Is.EqualTo(ErrorCode.None));
            return seen;

            async Task BuyAsync() => seen.Add(await TakeOneAsync(caller));
        }));

        Assert.That(left.SelectMany(seen => seen).Order(), Is.EqualTo(Enumerable.Range(0, Stock)));
        Assert.That(await ContentsAsync(), Is.EqualTo($"sold={Stock} stock=0"));

        async Task<long> TakeOneAsync(int caller) => caller % 2 == 0
            ? NumberIn((await _db.ExecuteAsync(new Batch().Add("stock", -1, min: 0).Increment("sold", 1)))[0])
            : await _db.RunAsync(async tx =>
            {
                var sum = await tx.AddAsync("stock", -1, min: 0);
                tx.Increment("sold", 1);
                return sum;
            });
    }

    [Test]
    public async Task Bodies_that_only_look_or_that_throw_get_their_answers_amid_writers()
    {
        var writers = Task.WhenAll(Enumerable.Range(0, 8).Select(async _ =>
        {
            for (var i = 0; i < 50; i++)
                await _db.ExecuteAsync(new Batch().Add(Keys[0], 1).Add(Keys[1], -1).Increment(Keys[2], 1).Increment(Keys[3], -1));
        }));

        for (var round = 0; round < 2 || !writers.IsCompleted; round++)
        {
            Assert.That(await _db.RunAsync(TotalAsync), Is.Zero);
            var thrown = Assert.ThrowsAsync<InvalidDataException>(() =>
                _db.RunAsync(async tx => throw new InvalidDataException($"{await TotalAsync(tx)}")))!;
            Assert.That(thrown.Message, Is.EqualTo("0"));
        }

        await writers;
        Assert.That(await ContentsAsync(), Is.EqualTo("key0=400 key1=-400 key2=400 key3=-400"));

        static async Task<long> TotalAsync(Transaction tx) => (await tx.GetManyForUpdateAsync([.. Keys[..4]])).Sum(NumberIn);
    }

    private static long NumberIn(Bytes? value) => value is { } text ? long.Parse(text.Span, provider: null) : 0;

    private static async Task<ErrorCode> CodeOfAsync(Task call)
    {
        try
        {
            await call;
            return ErrorCode.None;
        }
        catch (K2Exception failure)
        {
            return failure.Code;
        }
    }

    private async Task<string> ContentsAsync() =>
        string.Join(' ', await _db.ScanAsync(KeyRange.All).Select(row => $"{row.Key}={row.Value}").ToArrayAsync());
}
