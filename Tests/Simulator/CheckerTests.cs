using K2Fast.Simulator;

namespace K2Fast.Tests.Simulator;

/// <summary>A checker that cannot fail shows nothing, so each fault that it looks for is put to it here.</summary>
[TestFixture]
internal sealed class CheckerTests : HistoryTest
{
    [Test]
    public void A_serial_history_passes()
    {
        Commit(Writer(10, new Step.Put("a", "1"), new Step.Put("b", "2"), new Step.Get("a", "1")));
        Commit(Writer(20, new Step.Add("a", 4, 5), new Step.DeleteRange("b", "c")));
        Reader(30, new Step.Get("b", null), new Step.Scan("", "z", int.MaxValue, IsReverse: false, [new Row("a", "5")]));

        Assert.That(Verdict(new Row("a", "5")), Is.Null);
    }

    [Test]
    public void A_lost_update_fails()
    {
        var (first, second) = (Writer(10, new Step.Add("a", 1, 1)), Writer(20, new Step.Add("a", 1, 1)));
        Commit(first);
        Commit(second);

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith("a read is out of serial order: add a"));
    }

    [TestCase(int.MaxValue, false, "a")]
    [TestCase(int.MaxValue, false, "a b c")]
    [TestCase(int.MaxValue, true, "a b")]
    [TestCase(1, false, "b")]
    [TestCase(1, false, "a b")]
    public void A_scan_with_a_row_missing_extra_or_misplaced_fails(int limit, bool isReverse, string keys)
    {
        Commit(Writer(10, new Step.Put("a", "1"), new Step.Put("b", "1")));
        Reader(20, new Step.Scan("a", "z", limit, isReverse, [.. keys.Split(' ').Select(key => new Row(key, "1"))]));

        Assert.That(Verdict(new Row("a", "1"), new Row("b", "1")), Does.StartWith("a read is out of serial order: scan"));
    }

    [Test]
    public void A_count_must_be_of_the_keys_that_are_present([Range(1, 3)] int keys)
    {
        Commit(Writer(10, new Step.Put("a", "1"), new Step.Put("b", "1"), new Step.Put("c", "1")));
        Commit(Writer(20, new Step.Delete("c")));
        Reader(30, new Step.Count("a", "z", keys));

        var verdict = Verdict(new Row("a", "1"), new Row("b", "1"));
        Assert.That(verdict, keys == 2 ? Is.Null : Does.StartWith("a read is out of serial order: count"));
    }

    [Test]
    public void A_wrong_read_fails_even_if_its_transaction_aborted()
    {
        Commit(Writer(10, new Step.Put("a", "1")));
        Writer(20, new Step.Get("a", null), new Step.Put("a", "2")).Fail(ErrorCode.Conflict);

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith("a read is out of serial order: get a"));
    }

    [Test]
    public void A_read_of_an_aborted_write_fails()
    {
        Writer(10, new Step.Put("a", "1")).Fail(ErrorCode.Conflict);
        Reader(20, new Step.Get("a", "1"));

        Assert.That(Verdict(), Does.StartWith("a read is out of serial order: get a"));
    }

    [Test]
    public void An_acknowledged_commit_that_is_gone_fails()
    {
        Writer(10, new Step.Put("a", "1")).Succeed(At(10));

        Assert.That(Verdict(), Does.StartWith("an acknowledged commit was lost"));
    }

    [Test]
    public void Half_a_commit_fails()
    {
        Commit(Writer(10, new Step.Put("a", "1"), new Step.Put("b", "1")));

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith("in the end b is absent"));
    }

    [Test]
    public void A_failed_commit_that_appears_fails()
    {
        var writer = Writer(10, new Step.Put("a", "1"));
        writer.Fail(ErrorCode.Unavailable);
        Markers[writer.Marker!] = At(10);

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith("a transaction that did not commit has appeared"));
    }

    [Test]
    public void A_commit_that_was_applied_again_later_fails()
    {
        var writer = Writer(10, new Step.Put("a", "1"));
        Commit(writer);
        Markers[writer.Marker!] = At(20);

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith("a transaction was applied twice"));
    }

    [TestCase(15, true)]
    [TestCase(25, false)]
    public void A_commit_with_an_unknown_outcome_takes_its_place_from_its_marker(long markedAt, bool passes)
    {
        var writer = Writer(null, new Step.Put("a", "1"));
        writer.Fail(ErrorCode.OutcomeUnknown);
        Markers[writer.Marker!] = At(markedAt);
        Reader(20, new Step.Get("a", "1"));

        Assert.That(Verdict(new Row("a", "1")) is null, Is.EqualTo(passes));
    }

    [Test]
    public void A_batch_that_took_the_wrong_branch_fails()
    {
        Reader(10, new Step.Choice([new Condition("a", null, IsEqual: true)], Held: false, [], []));

        Assert.That(Verdict(), Does.StartWith("a batch took the wrong branch"));
    }

    [Test]
    public void A_read_that_begins_after_a_commit_and_precedes_it_fails()
    {
        Commit(Writer(20, new Step.Put("a", "1")));
        Reader(10, new Step.Get("a", null));

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith("out of real-time order").And.Contain("acknowledged"));
    }

    [Test]
    public void A_read_that_misses_what_an_earlier_read_saw_fails()
    {
        var writer = Writer(20, new Step.Put("a", "1"));
        Reader(30, new Step.Get("a", "1"));
        Reader(10, new Step.Get("a", null));
        Commit(writer);

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith("out of real-time order").And.Contain("read by"));
    }

    [Test]
    public void An_as_of_read_sees_the_writer_whose_timestamp_it_borrows()
    {
        Begin(CallKind.AsOf, 10, [new Step.Get("a", null)]).Succeed(At(10));
        Commit(Writer(10, new Step.Put("a", "1")));

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith("a read is out of serial order: get a"));
    }

    [Test]
    public void A_read_only_transaction_that_conflicts_fails()
    {
        Begin(CallKind.ReadOnly, 10, []).Fail(ErrorCode.Conflict);

        Assert.That(Verdict(), Does.StartWith("a read-only transaction has conflicted"));
    }
}
