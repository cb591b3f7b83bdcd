using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>Scans and range deletions that take many slices.</summary>
internal sealed class RangeWorkTests : EngineTest
{
    private const int Slice = 32, Count = 2000;

    private readonly Dictionary<RareBranch, int> _branches = [];

    /// <summary>How many slices have used up their share of keys.</summary>
    private int FullSlices => _branches.GetValueOrDefault(RareBranch.ScanCutShort);

    [SetUp]
    public void FillQueue() => Fill(new EngineSettings());

    [Test]
    public void A_range_is_deleted_in_one_step_and_no_key_leaves_its_shard()
    {
        var results = new List<int>();
        Cluster.Intercept(message => Note(results, message));

        var deleter = Cluster.Connect().Begin(Op.Put(KeyAt(Count + 1), "own"), Op.DeleteRange(KeyAt(1), "q0"));

        Assert.That(deleter.Began, Succeeds);
        Assert.That(results, Has.Count.EqualTo(2).And.All.LessThan(100));
        Assert.That(deleter.Put(KeyAt(7), "after"), Succeeds);
        Assert.That(Cluster.Await(deleter.Commit()), Succeeds);
        Assert.That(_branches[RareBranch.RangeDeletionContinued], Is.GreaterThan((Count / Slice) - 3));
        Assert.That(_branches[RareBranch.ResolvedInSlices], Is.EqualTo(2));
        Assert.That(ScanAll(), Is.EqualTo([KeyAt(0), KeyAt(7)]));

        Cluster.CrashAndRestart(0);
        Cluster.CrashAndRestart(1);
        Assert.That(ScanAll(), Is.EqualTo([KeyAt(0), KeyAt(7)]));
        AssertNothingIsLeftBehind();

        static bool Note(List<int> sizes, Message message)
        {
            if (message.Kind == MessageKind.Result)
                sizes.Add(message.Bytes.Length);
            return false;
        }
    }

    [Test]
    public void One_turn_does_a_bounded_share_of_a_range_deletion()
    {
        var messages = Cluster.Intercept(message => message is { Kind: MessageKind.Execute, To: 0 });
        var deleter = Cluster.Connect().Begin(Op.DeleteRange("q/", "q0"));
        var (core, before) = (Cluster.Cores[0], Cluster.Cores[0].Shard!.Versions.EntryCount);

        core.Engine.OnMessage(messages.Single().Bytes);
        core.Engine.Poll();

        Assert.That(core.Shard!.Versions.EntryCount - before, Is.EqualTo(Slice));
        Assert.That(Cluster.Await(deleter.Began), Succeeds);
    }

    [Test]
    public void A_range_deletion_waits_for_an_older_writer_and_conflicts_with_a_later_reader()
    {
        var writer = Cluster.Connect().Begin(Op.Put("q/late", "v"));
        var deleter = Cluster.Connect().Begin(Op.DeleteRange("q/", "q0"));
        Assert.That(deleter.Began, Waits);
        Assert.That(Cluster.Await(writer.Commit()), Succeeds);
        Assert.That(Cluster.Await(deleter.Began), Succeeds);
        deleter.Rollback();

        var early = Cluster.Begin();
        Assert.That(Cluster.Read(KeyAt(Count - 1)), Is.EqualTo("v"));
        Assert.That(early.Step(Op.DeleteRange("q/", "q0")), FailsWith(ErrorCode.Conflict));
        Assert.That(ScanAll(), Has.Count.EqualTo(Count + 1));
        AssertNothingIsLeftBehind();
    }

    [Test]
    public void A_range_deletion_whose_last_slices_were_lost_in_a_crash_cannot_commit()
    {
        // The first slices reach the disk while the deletion waits for this writer, and the rest never do.
        var writer = Cluster.Connect().Begin(Op.Put(Cluster.KeyOn(1, "q/1000-"), "v"));
        var deleter = Cluster.Connect().Begin(Op.Put(A, "v"), Op.DeleteRange("q/", "q0"));
        Cluster.Disks[1].IsStalled = true;
        writer.Rollback();
        Assert.That(deleter.Began, Succeeds);

        Cluster.Disks[1].IsStalled = false;
        Cluster.CrashAndRestart(1);

        Assert.That(Cluster.Await(deleter.Commit()), FailsWith(ErrorCode.Unavailable));
        Assert.That(ScanAll(), Has.Count.EqualTo(Count));
    }

    [Test]
    public void A_late_copy_of_a_range_deletion_spares_what_was_written_after_it()
    {
        var messages = Cluster.Intercept(message => message.Kind == MessageKind.Execute);
        var deleter = Cluster.Connect().Begin(Op.DeleteRange("a", "c"));
        Cluster.StopIntercepting();
        Cluster.Deliver(messages);
        Assert.That(deleter.Step(Op.Put(A, "1"), Op.Put(B, "2")), Succeeds);

        Cluster.Deliver(messages);

        Assert.That(Cluster.Await(deleter.Commit()), Succeeds);
        Assert.That((Cluster.Read(A), Cluster.Read(B)), Is.EqualTo(("1", "2")));
    }

    [Test]
    public void The_keys_of_a_range_count_toward_the_size_of_the_transaction()
    {
        Fill(new EngineSettings { TransactionBytes = Count * 4 });

        Assert.That(Cluster.Await(Cluster.Connect().Begin(Op.DeleteRange("q/", "q0")).Began), FailsWith(ErrorCode.TooLarge));
        Assert.That(ScanAll(), Has.Count.EqualTo(Count));
        AssertNothingIsLeftBehind();
    }

    [TestCase(ScanStyle.None)]
    [TestCase(ScanStyle.Reverse)]
    public void A_scan_passes_deletions_at_the_shard_and_the_next_one_skips_them(ScanStyle style)
    {
        var before = Cluster.Begin();
        Delete(KeyAt(0), KeyAt(Count / 2));
        Delete(KeyAt((Count / 2) + 1), "q0");

        Assert.That(Head(style), Is.EqualTo(KeyAt(Count / 2)));
        var slices = FullSlices;
        Assert.That(Head(style), Is.EqualTo(KeyAt(Count / 2)));
        Assert.That(FullSlices, Is.EqualTo(slices));

        // An older reader still sees the keys, and a new key among the deleted ones is found.
        Assert.That(before.Step(Op.Scan("q/", "q0", 1, style)).Keys, Is.EqualTo([KeyAt(style == default ? 0 : Count - 1)]));
        var revived = style == default ? KeyAt(500) : KeyAt(1500) + "x";
        Cluster.Write(Op.Put(revived, "v"));
        Assert.That(Head(style), Is.EqualTo(revived));
        Assert.That(FullSlices, Is.EqualTo(slices));
    }

    [Test]
    public void A_reader_skips_only_the_deletions_that_it_sees()
    {
        Delete(KeyAt(0), KeyAt(500));
        var between = Cluster.Begin();
        Delete(KeyAt(500), KeyAt(1000));

        Assert.That(Head(ScanStyle.None), Is.EqualTo(KeyAt(1000)));

        Assert.That(Cluster.Await(between.Step(Op.Scan("q/", "q0", limit: 1))).Keys, Is.EqualTo([KeyAt(500)]));
    }

    [Test]
    public void The_head_of_a_queue_costs_the_same_however_much_it_has_consumed()
    {
        for (var next = 0; next < Count - 1; next++)
        {
            Assert.That(Head(ScanStyle.None), Is.EqualTo(KeyAt(next)));
            Cluster.Write(Op.Delete(KeyAt(next)));
        }

        Assert.That(Cluster.Shards.Sum(shard => shard.Versions.KeyCount), Is.EqualTo(Count), "all are within the history");
        Assert.That(FullSlices, Is.Zero);
        Assert.That(Cluster.Shards.Select(shard => shard.Versions.Deleted.Count), Is.All.LessThan(24));

        Cluster.Advance(11 * Second);
        Assert.That(Cluster.Shards.Select(shard => shard.Versions.Deleted.Count), Is.All.Zero);
    }

    private static string KeyAt(int index) => $"q/{index:D4}";

    private void Fill(EngineSettings settings)
    {
        _branches.Clear();
        UseSettings(settings with { Slice = Slice, OnRareBranch = Note });
        foreach (var some in Enumerable.Range(0, Count).Chunk(Slice))
            Cluster.Write([.. some.Select(index => Op.Put(KeyAt(index), "v"))]);

        void Note(RareBranch branch) => _branches[branch] = _branches.GetValueOrDefault(branch) + 1;
    }

    private void Delete(string from, string to) =>
        Assert.That(Cluster.Await(Cluster.Connect().Begin(Op.DeleteRange(from, to)).Commit()), Succeeds);

    /// <summary>The first row, which must come in one step.</summary>
    private string Head(ScanStyle style)
    {
        var reader = Cluster.Connect().Begin(RequestOptions.ReadOnly, default, Op.Scan("q/", "q0", limit: 1, style));
        var key = Cluster.Await(reader.Began).Keys.Single();
        reader.Rollback();
        return key;
    }

    private List<string> ScanAll()
    {
        var reader = Cluster.Begin();
        List<string> keys = [];
        for (var from = "q/"; from is not null;)
        {
            var page = Cluster.Await(reader.Step(Op.Scan(from, "q0")));
            keys.AddRange(page.Keys);
            from = page.Results is [.., (OperationKind.Resume, var next, _)] ? next : null;
        }

        reader.Rollback();
        return keys;
    }
}
