using System.Runtime.InteropServices;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Tests.Engine;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

/// <summary>Counts and scans of keys, on a node whose pages are so small that a count takes many.</summary>
internal sealed class CountTests
{
    private TestNode _node;
    private K2Client _db;

    [OneTimeSetUp]
    public async Task StartAsync()
    {
        _node = new TestNode(settings => settings with
        {
            Shards = 40,
            Engine = settings.Engine with { Slice = 2, CountSlices = 2 },
        });
        _db = await K2Client.ConnectAsync(_node.Address);
    }

    [OneTimeTearDown]
    public async Task StopAsync()
    {
        await _db.DisposeAsync();
        _node.Dispose();
    }

    [Test]
    public async Task Counts_and_keys_agree_with_a_sorted_set_inside_a_transaction_and_after_it()
    {
        var random = new Random(3);
        var model = new SortedSet<Bytes>();
        Bytes AnyKey() => (byte[])[(byte)'r', .. random.GetItems<byte>([0x00, 0x61, 0x62, 0xFF], random.Next(7))];

        for (var round = 0; round < 12; round++)
        {
            await using var tx = await _db.BeginAsync();
            for (var write = 0; write < 200; write++)
            {
                var key = AnyKey();
                if (model.Add(key))
                    tx.Put(key, "");
                else if (model.Remove(key))
                    tx.Delete(key);
            }

            var range = round % 2 == 0 ? KeyRange.Prefix("r") : new KeyRange(AnyKey(), AnyKey());
            var expected = model.Where(key => range.From <= key && key < range.To).ToList();
            Assert.That(await tx.CountAsync(range), Is.EqualTo(expected.Count));
            Assert.That(await tx.ScanKeysAsync(range).ToListAsync(), Is.EqualTo(expected));
            await tx.CommitAsync();
            Assert.That(await _db.CountAsync(range), Is.EqualTo(expected.Count));
            var last = await _db.ScanKeysAsync(range, limit: 70, reverse: true).ToListAsync();
            Assert.That(last, Is.EqualTo(Enumerable.Reverse(expected).Take(70)));
        }
    }

    [Test]
    public async Task The_places_of_shards_with_the_longest_keys_are_spread_over_several_steps()
    {
        await _db.RunAsync(tx =>
        {
            for (var number = 0; number < 400; number++)
                tx.Put($"long/{number}".PadRight(Limits.KeyBytes, '.'), "");
            return Task.CompletedTask;
        });

        Assert.That(await _db.CountAsync(KeyRange.Prefix("long/")), Is.EqualTo(400));
    }

    [Test]
    public async Task The_options_choose_the_snapshot()
    {
        await using var keepsHistory = await _db.BeginReadAsync(ReadOptions.Pinned);
        var (range, first) = (KeyRange.Prefix("past/"), await _db.PutAsync("past/a", "1"));
        await _db.PutAsync("past/b", "2");

        Assert.That(await _db.CountAsync(range, ReadOptions.AsOf(first)), Is.EqualTo(1));
        Assert.That(await _db.ScanKeysAsync(range, ReadOptions.AsOf(first)).ToListAsync(), Is.EqualTo(new Bytes[] { "past/a" }));
        Assert.That(await _db.CountAsync(range, ReadOptions.Replica), Is.EqualTo(2));
        Assert.That(await keepsHistory.CountAsync(range), Is.Zero);
    }

    [Test]
    public async Task A_range_after_a_key_begins_with_the_very_next_one()
    {
        await _db.ExecuteAsync(new Batch().Put("next", "").Put("next\0", "").Put("next1", "").Put("o", ""));

        var keys = await _db.ScanKeysAsync(KeyRange.After("next") with { To = "o" }).ToListAsync();

        Assert.That(keys, Is.EqualTo(new Bytes[] { "next\0", "next1" }));
        Assert.That(await _db.CountAsync(KeyRange.After(new string('z', Limits.KeyBytes))), Is.Zero);
    }

    [Test]
    public void A_count_may_take_longer_than_the_deadline_while_its_pages_keep_coming()
    {
        const int Pages = 3000;
        var pages = 0;
        var operand = MemoryMarshal.AsBytes([new ShardCount(Keys: 1 << 20, Shard: 0)]).ToArray();
        var server = new ScriptedServer
        {
            AfterMap = BitConverter.GetBytes((uint)ServerFeatures.Count),
            Results = kinds =>
                (default, kinds is [] ? [] : Op.Encode(new Op(OperationKind.Counted, ++pages < Pages ? "k" : "", operand))),
        };
        using var db = server.Connect(options: new K2ClientOptions { Deadline = TimeSpan.FromSeconds(1) });

        Assert.That(server.Finish(() => db.CountAsync(KeyRange.All).AsTask()), Is.EqualTo((long)Pages << 20));
        Assert.That(server.Now, Is.GreaterThan(2 * Duration.Second));
    }

    [Test]
    public void A_server_that_cannot_count_is_asked_for_the_keys()
    {
        var pages = new Queue<Op[]>([[Row("a"), Row("b"), new Op(OperationKind.Resume, "c", [])], [Row("c")]]);
        var server = new ScriptedServer { Results = _ => (default, Op.Encode(pages.Dequeue())) };
        using var db = server.Connect();

        Assert.That(server.Finish(() => db.CountAsync(KeyRange.All).AsTask()), Is.EqualTo(3));

        static Op Row(string key) => new(OperationKind.Found, key, []);
    }
}
