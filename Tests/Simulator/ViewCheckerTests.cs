using K2Fast.Simulator;

namespace K2Fast.Tests.Simulator;

/// <summary>What a replica read may show, and each way in which it could be wrong.</summary>
[TestFixture]
internal sealed class ViewCheckerTests : HistoryTest
{
    private const string Unexplained = "no view explains a replica read";

    /// <summary>So stale that it need show nothing.</summary>
    private const long Ancient = 1000;

    [TestCase(null, null, true)]
    [TestCase("1", "1", true)]
    [TestCase("1", null, false)]
    [TestCase(null, "1", false)]
    public void A_transaction_shows_whole_or_not_at_all(string? a, string? b, bool passes)
    {
        Commit(Writer(10, new Step.Put("a", "1"), new Step.Put("b", "1")));
        Replica(Ancient, new Step.Get("a", a), new Step.Get("b", b));

        Assert.That(Verdict(new Row("a", "1"), new Row("b", "1")), passes ? Is.Null : Does.StartWith(Unexplained));
    }

    [Test]
    public void A_view_may_skip_an_older_transaction_that_was_open_beside_the_one_it_shows()
    {
        CommitTogether(Writer(10, new Step.Get("b", null), new Step.Put("a", "1")), Writer(20, new Step.Put("b", "1")));
        Replica(Ancient, new Step.Get("a", null), new Step.Get("b", "1"));

        Assert.That(Verdict(new Row("a", "1"), new Row("b", "1")), Is.Null);
    }

    [Test]
    public void An_effect_without_its_cause_fails()
    {
        CommitTogether(
            Writer(10, new Step.Put("a", "1")),
            Writer(20, new Step.Get("a", "1"), new Step.Put("b", "1")),
            Writer(30, new Step.Get("b", "1"), new Step.Put("c", "1")));
        Replica(Ancient, new Step.Get("a", null), new Step.Get("c", "1"));

        Assert.That(Verdict(new Row("a", "1"), new Row("b", "1"), new Row("c", "1")), Does.StartWith(Unexplained));
    }

    [Test]
    public void An_effect_without_the_deletion_that_caused_it_fails([Values("get", "scan", "range", "condition")] string how)
    {
        Step read = how switch
        {
            "get" => new Step.Get("a", null),
            "scan" => new Step.Scan("a", "b", int.MaxValue, IsReverse: false, []),
            "range" => new Step.DeleteRange("a", "b"),
            _ => new Step.Choice([new Condition("a", null, IsEqual: true)], Held: null, [], []),
        };
        Commit(Writer(10, new Step.Put("a", "1")));
        var effect = Writer(30, read, new Step.Put("b", "1"));
        CommitTogether(Writer(20, new Step.Delete("a")), effect);
        Replica(Ancient, new Step.Get("a", "1"), new Step.Get("b", "1"));

        Assert.That(Verdict(new Row("b", "1")), Does.StartWith(Unexplained).And.Contain("which was read by"));
    }

    [TestCase(true)]
    [TestCase(false)]
    public void What_a_batch_adds_to_is_a_cause_and_what_it_only_gets_is_not(bool adds)
    {
        Step read = adds ? new Step.Add("a", 1, 2) : new Step.Get("a", "1");
        var batch = new Step.Choice([], Held: true, [read, new Step.Put("b", "1")], []);
        CommitTogether(Writer(10, new Step.Put("a", "1"), new Step.Put("c", "1")), Writer(20, batch));
        Replica(Ancient, new Step.Get("c", null), new Step.Get("b", "1"));

        var verdict = Verdict(new Row("a", adds ? "2" : "1"), new Row("b", "1"), new Row("c", "1"));
        Assert.That(verdict, adds ? Does.StartWith(Unexplained) : Is.Null);
    }

    [TestCase("12", null, true)]
    [TestCase("13", null, false)]
    [TestCase("14", null, false)]
    [TestCase("12", "1", false)]
    public void A_view_sums_exactly_the_increments_that_it_holds(string sum, string? besideSkipped, bool passes)
    {
        var (set, last) = (Writer(10, new Step.Put("a", "10")), Writer(30, new Step.Increment("a", 2)));
        CommitTogether(set, Writer(20, new Step.Increment("a", 1), new Step.Put("b", "1")), last);
        MeantForViews.UnionWith([set, last]);
        Replica(Ancient, new Step.Get("a", sum), new Step.Get("b", besideSkipped));

        Assert.That(Verdict(new Row("a", "13"), new Row("b", "1")), passes ? Is.Null : Does.StartWith(Unexplained));
    }

    [Test]
    public void A_view_that_misses_an_acknowledged_increment_fails_whatever_the_servers_meant()
    {
        Commit(Writer(10, new Step.Increment("a", 1)));
        Replica(0, new Step.Get("a", null));

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith(Unexplained));
    }

    [Test]
    public void An_effect_without_one_of_the_increments_that_it_read_fails()
    {
        CommitTogether(
            Writer(10, new Step.Increment("a", 1), new Step.Put("c", "1")),
            Writer(20, new Step.Increment("a", 1)),
            Writer(30, new Step.Get("a", "2"), new Step.Put("b", "1")));
        Replica(Ancient, new Step.Get("b", "1"), new Step.Get("c", null));

        Assert.That(Verdict(new Row("a", "2"), new Row("b", "1"), new Row("c", "1")), Does.StartWith(Unexplained));
    }

    [Test]
    public void A_transaction_without_one_that_was_acknowledged_before_it_began_fails()
    {
        Commit(Writer(10, new Step.Put("a", "1")));
        Commit(Writer(20, new Step.Put("b", "1")));
        Replica(Ancient, new Step.Get("a", null), new Step.Get("b", "1"));

        Assert.That(Verdict(new Row("a", "1"), new Row("b", "1")), Does.Contain("was known before the beginning of"));
    }

    [TestCase(0, false)]
    [TestCase(49, false)]
    [TestCase(50, true)]
    public void A_read_misses_only_what_was_acknowledged_within_its_staleness(long staleness, bool passes)
    {
        Commit(Writer(10, new Step.Put("a", "1")));
        TrueTime += 50;
        Replica(staleness, new Step.Get("a", null));

        Assert.That(Verdict(new Row("a", "1")), passes ? Is.Null : Does.Contain("had been acknowledged"));
    }

    [Test]
    public void A_fresh_read_that_misses_what_an_earlier_replica_read_saw_fails()
    {
        var writer = Writer(10, new Step.Put("a", "1"));
        Replica(0, new Step.Get("a", "1"));
        Replica(0, new Step.Get("a", null));
        Commit(writer);

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith(Unexplained).And.Contain("had been read by"));
    }

    [Test]
    public void A_read_of_an_aborted_write_fails()
    {
        Writer(10, new Step.Put("a", "1")).Fail(ErrorCode.Conflict);
        Replica(Ancient, new Step.Get("a", "1"));

        Assert.That(Verdict(), Does.StartWith(Unexplained).And.Contain("no commit below its timestamp"));
    }

    [Test]
    public void A_read_of_a_commit_above_its_timestamp_fails()
    {
        Commit(Writer(200, new Step.Put("a", "1")));
        Replica(Ancient, new Step.Get("a", "1"));

        Assert.That(Verdict(new Row("a", "1")), Does.StartWith(Unexplained).And.Contain("no commit below its timestamp"));
    }

    [Test]
    public void A_read_whose_view_moves_between_two_steps_fails()
    {
        Commit(Writer(10, new Step.Put("a", "1")));
        Commit(Writer(20, new Step.Put("a", "2")));
        Replica(Ancient, new Step.Get("a", "1"), new Step.Get("a", "2"));

        Assert.That(Verdict(new Row("a", "2")), Does.StartWith(Unexplained));
    }

    [TestCase(int.MaxValue, false, "a b", true)]
    [TestCase(1, false, "a", true)]
    [TestCase(1, true, "b", true)]
    [TestCase(int.MaxValue, false, "a", false)]
    [TestCase(int.MaxValue, false, "b a", false)]
    [TestCase(int.MaxValue, false, "a b c", false)]
    [TestCase(1, false, "b", false)]
    [TestCase(1, false, "a b", false)]
    public void A_scan_shows_every_row_of_its_view_as_far_as_it_got(int limit, bool isReverse, string keys, bool passes)
    {
        Commit(Writer(10, new Step.Put("a", "1"), new Step.Put("b", "1")));
        Replica(Ancient, new Step.Scan("a", "z", limit, isReverse, [.. keys.Split(' ').Select(key => new Row(key, "1"))]));

        Assert.That(Verdict(new Row("a", "1"), new Row("b", "1")), passes ? Is.Null : Does.Contain("a replica read"));
    }

    [Test]
    public void A_count_agrees_with_a_scan_of_its_view([Range(0, 2)] int keys)
    {
        Commit(Writer(10, new Step.Put("a", "1")));
        var scan = new Step.Scan("a", "z", int.MaxValue, IsReverse: false, [new Row("a", "1")]);
        Replica(Ancient, scan, new Step.Count("a", "z", keys));

        Assert.That(Verdict(new Row("a", "1")), keys == 1 ? Is.Null : Does.StartWith("a replica read counts"));
    }

    [TestCase(false, true)]
    [TestCase(true, false)]
    public void An_absence_may_be_the_work_of_any_deletion_whose_other_writes_show(bool bothWrite, bool passes)
    {
        Commit(Writer(10, new Step.Put("a", "1"), new Step.Put("c", "1")));
        CommitTogether(
            Writer(20, new Step.Delete("a"), new Step.Put("b", "1")),
            Writer(30, new Step.Delete("a"), bothWrite ? new Step.Put("b", "1") : new Step.Delete("a")));
        Replica(Ancient, new Step.Get("a", null), new Step.Get("b", null), new Step.Get("c", "1"));

        Assert.That(Verdict(new Row("b", "1"), new Row("c", "1")), passes ? Is.Null : Does.StartWith(Unexplained));
    }

    private void CommitTogether(params Attempt[] writers) => Array.ForEach(writers, Commit);

    private void Replica(long staleness, params Step[] steps)
    {
        var read = Begin(CallKind.Replica, 100, steps);
        read.Staleness = staleness;
        read.Succeed(read.Timestamp);
    }
}
