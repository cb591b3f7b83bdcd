using K2Fast.Simulator;

namespace K2Fast.Tests.Simulator;

/// <summary>What the checker makes of increments, of refusals, and of reads that may have seen a lost write.</summary>
[TestFixture]
internal sealed class CounterCheckerTests : HistoryTest
{
    private const string Highest = "9223372036854775807", Unexplained = "nothing that was committed explains the refusal";

    [TestCase("3", true)]
    [TestCase("2", false)]
    [TestCase("5", false)]
    public void An_increment_that_is_lost_or_doubled_fails(string sum, bool passes)
    {
        Commit(Writer(10, new Step.Increment("a", 1)));
        Commit(Writer(20, new Step.Increment("a", 2)));

        Assert.That(Verdict(new Row("a", sum)), passes ? Is.Null : Does.StartWith("in the end a is"));
    }

    [TestCase("none", "none")]
    [TestCase("9223372036854775806", Highest)]
    public void An_increment_stops_at_the_end_of_64_bits_and_leaves_what_is_no_number(string before, string after)
    {
        Commit(Writer(10, new Step.Put("a", before)));
        Commit(Writer(20, new Step.Increment("a", 5)));

        Assert.That(Verdict(new Row("a", after)), Is.Null);
    }

    [Test]
    public void The_increments_of_one_transaction_are_summed_before_they_are_added()
    {
        Commit(Writer(10, new Step.Put("a", Highest)));
        Commit(Writer(20, new Step.Increment("a", 5), new Step.Increment("a", -5), new Step.Get("a", Highest)));

        Assert.That(Verdict(new Row("a", Highest)), Is.Null);
    }

    [Test]
    public void A_commit_of_an_add_beyond_its_bounds_fails()
    {
        Commit(Writer(10, new Step.Add("a", -1, Sum: null, Min: 0)));

        Assert.That(Verdict(new Row("a", "-1")), Does.Contain("should have been refused"));
    }

    [Test]
    public void A_refusal_that_rests_on_a_lost_write_fails([Values] bool isLost, [Values] bool adds, [Values(null, 20)] int? time)
    {
        var writer = Writer(10, new Step.Put("a", "none"));
        Writer(time, adds ? new Step.Add("a", 1, Sum: null) : new Step.Increment("a", 1)).Fail(ErrorCode.Invalid);
        if (!isLost)
            Commit(writer);

        Assert.That(isLost ? Verdict() : Verdict(new Row("a", "none")), isLost ? Does.StartWith(Unexplained) : Is.Null);
    }

    [Test]
    public void A_refusal_must_rest_on_a_value_of_its_own_time([Values] bool adds)
    {
        Commit(Writer(10, new Step.Put("a", Highest)));
        Commit(Writer(20, new Step.Put("a", "0")));
        Writer(null, adds ? new Step.Add("a", 1, Sum: null) : new Step.Increment("a", 1)).Fail(ErrorCode.Invalid);
        Commit(Writer(30, new Step.Put("a", Highest)));

        Assert.That(Verdict(new Row("a", Highest)), Does.StartWith(Unexplained));
    }

    [TestCase(ErrorCode.Conflict, true)]
    [TestCase(ErrorCode.Unavailable, true)]
    [TestCase(ErrorCode.TooLarge, false)]
    [TestCase(null, false)]
    public void A_provisional_read_of_a_lost_write_fails_once_its_attempt_has_a_final_answer(ErrorCode? error, bool passes)
    {
        Writer(10, new Step.Put("a", "1")).Fail(ErrorCode.Unavailable);
        var reader = Begin(CallKind.Retried, 20, []);
        reader.Record(new Step.Get("a", "1"), isProvisional: true);
        if (error is { } code)
            reader.Fail(code);
        else
            reader.Succeed(At(20));

        Assert.That(Verdict(), passes ? Is.Null : Does.StartWith("a read is out of serial order: get a"));
    }
}
