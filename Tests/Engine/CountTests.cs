using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>Counts that take many slices, and several pages.</summary>
internal sealed class CountTests : EngineTest
{
    private const int Slice = 16, PageSlices = 8, Total = 600;

    private int _fullSlices;

    [SetUp]
    public void Fill()
    {
        UseSettings(new EngineSettings
        {
            Slice = Slice,
            CountSlices = PageSlices,
            OnRareBranch = branch => _fullSlices += branch == RareBranch.ScanCutShort ? 1 : 0,
        });
        foreach (var some in Enumerable.Range(0, Total).Chunk(Slice))
            Cluster.Write([.. some.Select(index => Op.Put(KeyAt(index), "v"))]);
        Cluster.Write(Op.Put("q", "below"), Op.Put("q0", "above"));
        _fullSlices = 0;
    }

    [Test]
    public void Each_shard_sends_only_a_number_and_its_place_and_walks_each_key_once()
    {
        var sizes = new List<int>();
        Cluster.Intercept(message =>
        {
            if (message.Kind == MessageKind.Result)
                sizes.Add(message.Bytes.Length);
            return false;
        });
        var reader = Cluster.Begin();

        var first = reader.Step(Count());

        Assert.That(first.Counts.Select(count => count.Keys), Is.EqualTo([Slice * PageSlices, Slice * PageSlices]));
        Assert.That(Finish(reader, first), Is.EqualTo(Total));
        Assert.That(sizes, Is.Not.Empty.And.All.LessThan(100));
        Assert.That(_fullSlices, Is.InRange((Total / Slice) - 1, Total / Slice));
        reader.Rollback();
        AssertNothingIsLeftBehind();
    }

    [Test]
    public void One_turn_does_a_bounded_share()
    {
        var messages = Cluster.Intercept(message => message is { Kind: MessageKind.Execute, To: 0 });
        var page = Cluster.Connect().Begin(Count()).Began;
        var before = _fullSlices;

        Cluster.Cores[0].Engine.OnMessage(messages.Single().Bytes);
        Cluster.Cores[0].Engine.Poll();

        Assert.That(_fullSlices - before, Is.InRange(1, 2));
        Assert.That(Cluster.Await(page), Succeeds);
    }

    [Test]
    public void A_count_sees_its_own_writes_and_not_later_commits()
    {
        var counter = Cluster.Begin();
        Cluster.Write(Op.Put("q/later", "v"));

        var first = counter.Step(Op.Delete(KeyAt(1)), Op.Put("q/own", ""), Op.Increment("q/sum", 1), Count());

        Assert.That(Finish(counter, first), Is.EqualTo(Total + 1));
    }

    [Test]
    public void An_older_writer_cannot_change_what_has_been_counted([Values] bool deletes)
    {
        var (writer, counter) = (Cluster.Begin(), Cluster.Begin());

        Assert.That(Finish(counter, counter.Step(Count())), Is.EqualTo(Total));
        Assert.That(writer.Step(deletes ? Op.Delete(KeyAt(Total - 1)) : Op.Put("q/gap", "v")), FailsWith(ErrorCode.Conflict));
    }

    [Test]
    public void A_count_keeps_its_place_however_often_its_round_is_sent_again()
    {
        var writer = Cluster.Connect().Begin(Op.Put(Cluster.KeyOn(0, KeyAt(150)), "v"));
        var counter = Cluster.Connect().Begin(Count());
        var slices = _fullSlices;

        Cluster.Advance(2 * Cluster.Settings.Timeout);

        Assert.That(counter.Began, Waits);
        Assert.That(_fullSlices, Is.EqualTo(slices).And.GreaterThan(PageSlices));
        Assert.That(Cluster.Await(writer.Commit()), Succeeds);
        Assert.That(Finish(counter, counter.Began), Is.EqualTo(Total + 1));
        Assert.That(_fullSlices, Is.LessThanOrEqualTo((Total + 1) / Slice));
    }

    [Test]
    public void A_count_goes_on_at_a_shard_that_has_restarted()
    {
        var counter = Cluster.Connect().Begin(RequestOptions.ReadOnly, default, Count());

        Cluster.CrashAndRestart(1);

        Assert.That(Finish(counter, counter.Began), Is.EqualTo(Total));
    }

    [Test]
    public void A_count_that_could_give_a_shard_two_ranges_or_names_no_shard_is_invalid()
    {
        Op[][] steps =
        [
            [Count(2)], [Count(-2)], [Count(int.MaxValue)], [Count(1), Count(0)], [Count(0), Count(0)], [Count(), Count(1)],
            [Count(0), Count()], [Count(0), Op.Scan("", "", 1)], [Op.Scan("", "", 1), Count(1)], [Op.Get("k"), Count(0)],
            [Count(0), Op.Get("k")], [Count(0), new Op(OperationKind.Scan, "q/", [1])],
            [Op.Scan("", "", 1, ScanStyle.Count | ScanStyle.Reverse)],
        ];

        foreach (var step in steps)
            Assert.That(Cluster.Connect().Begin(step).Began, FailsWith(ErrorCode.Invalid));
        Assert.That(Cluster.Connect().Batch(Count()), FailsWith(ErrorCode.Invalid));
        AssertNothingIsLeftBehind();
    }

    private static string KeyAt(int index) => $"q/{index:D4}";

    private static Op Count(int shard = Scan.AllShards, string from = "q/") => Op.Scan(from, "q0", shard, ScanStyle.Count);

    /// <summary>Asks for the pages after this one, and adds them all up.</summary>
    private long Finish(TestTransaction transaction, Reply page)
    {
        var counts = Cluster.Await(page).Counts;
        Op[] rest = [.. counts.Where(count => count.Next != "").Select(count => Count(count.Shard, count.Next))];
        return counts.Sum(count => count.Keys) + (rest.Length == 0 ? 0 : Finish(transaction, transaction.Step(rest)));
    }
}
