using K2Fast.Protocol;
using K2Fast.Simulator;

namespace K2Fast.Tests.Simulator;

/// <summary>What the checker makes of keys that expire, and of the lock that is built on them.</summary>
[TestFixture]
internal sealed class ExpiryCheckerTests : HistoryTest
{
    private const string Misread = "a read is out of serial order";

    private static readonly Step.Put UntilThirty = new("a", "7", Expiry.After(20));

    [TestCase(29, "7", true)]
    [TestCase(29, null, false)]
    [TestCase(30, "7", false)]
    [TestCase(30, null, true)]
    public void A_key_is_there_until_its_expiry_time(long time, string? value, bool passes)
    {
        Commit(Writer(10, UntilThirty));
        Reader(time, new Step.Get("a", value));

        Assert.That(Verdict(), passes ? Is.Null : Does.StartWith(Misread));
    }

    [TestCase(30, true)]
    [TestCase(31, false)]
    [TestCase(Expiry.NoTime, false)]
    public void An_expiry_time_that_is_read_is_exact(long expiresAt, bool passes)
    {
        Commit(Writer(10, UntilThirty));
        Reader(20, new Step.Scan("a", "b", int.MaxValue, IsReverse: false, [new Row("a", "7", expiresAt)]));

        Assert.That(Verdict(), passes ? Is.Null : Does.StartWith(Misread));
    }

    [Test]
    public void A_sum_keeps_the_expiry_beneath_it_and_then_starts_from_nothing([Values] bool adds, [Values] bool isLate)
    {
        Commit(Writer(10, UntilThirty));
        Commit(Writer(isLate ? 30 : 29, adds ? new Step.Add("a", 1, Sum: null) : new Step.Increment("a", 1)));

        Assert.That(Verdict(new Row("a", "1", Expiry.NoTime)), isLate ? Is.Null : Does.StartWith("in the end a is"));
    }

    [TestCase(29, true)]
    [TestCase(30, false)]
    public void An_expire_saves_only_a_key_that_is_still_there(long time, bool isSaved)
    {
        Commit(Writer(10, UntilThirty));
        Commit(Writer(time, new Step.Expire("a", Expiry.Never, Found: true)));

        Assert.That(Verdict(new Row("a", "7")), isSaved ? Is.Null : Does.StartWith(Misread));
    }

    [Test]
    public void A_key_that_was_seen_expired_does_not_come_back()
    {
        Commit(Writer(10, UntilThirty));
        Reader(31, new Step.Get("a", null));
        Reader(29, new Step.Get("a", "7"));

        Assert.That(Verdict(), Does.StartWith("out of real-time order"));
    }

    [TestCase(CallKind.ReadOnly, 31, null)]
    [TestCase(CallKind.ReadOnly, 29, "a read has ended")]
    [TestCase(CallKind.Replica, 31, null)]
    [TestCase(CallKind.Replica, 29, "no view explains")]
    public void A_read_shows_an_expiry_only_once_its_time_has_truly_come(CallKind kind, long end, string? verdict)
    {
        Commit(Writer(10, UntilThirty));
        var read = Begin(kind, 35, [new Step.Get("a", null)]);
        read.Succeed(At(35));
        read.TrueSpan = (25, end);

        Assert.That(Verdict(), verdict is null ? Is.Null : Does.StartWith(verdict));
    }

    [TestCase(29, true)]
    [TestCase(30, false)]
    public void A_view_shows_a_key_until_its_expiry_time(long time, bool passes)
    {
        Commit(Writer(10, UntilThirty));
        Begin(CallKind.Replica, time, [new Step.Get("a", "7", 30)]).Succeed(At(time));

        Assert.That(Verdict(), passes ? Is.Null : Does.StartWith("no view explains"));
    }

    [TestCase(29, false)]
    [TestCase(30, true)]
    [TestCase(null, true)]
    public void An_attempts_own_write_that_expires_at_once_explains_its_refusal(long? time, bool passes)
    {
        Writer(time, new Step.Put("a", "5", Expiry.At(30)), new Step.Add("a", -1, Sum: null, Min: 0)).Fail(ErrorCode.OutOfBounds);

        Assert.That(Verdict(), passes ? Is.Null : Does.StartWith("nothing that was committed explains"));
    }

    [TestCase(29, true)]
    [TestCase(30, false)]
    public void A_value_that_has_expired_explains_no_refusal(long time, bool passes)
    {
        Commit(Writer(10, UntilThirty with { Value = "none" }));
        Writer(time, new Step.Increment("a", 1)).Fail(ErrorCode.Invalid);

        Assert.That(Verdict(), passes ? Is.Null : Does.StartWith("nothing that was committed explains"));
    }

    [Test]
    public void An_expiry_hides_an_older_value_from_an_increment_only_once_its_write_has_arrived([Values] bool hasArrived)
    {
        Commit(Writer(5, new Step.Put("a", "none")));
        var expiring = Writer(10, UntilThirty);
        if (hasArrived)
            Commit(expiring);
        Writer(40, new Step.Increment("a", 1)).Fail(ErrorCode.Invalid);
        if (!hasArrived)
            Commit(expiring);

        Assert.That(Verdict(), hasArrived ? Does.StartWith("nothing that was committed explains") : Is.Null);
    }

    [TestCase(15, true)]
    [TestCase(25, false)]
    public void A_holder_of_the_lock_commits_only_before_the_next(long time, bool passes)
    {
        var (first, second) = (new Tenure(1), new Tenure(2));
        Attempt[] guarded = [Writer(10), Writer(20), Writer(time)];
        (guarded[0].Tenure, guarded[1].Tenure, guarded[2].Tenure) = (first, second, first);
        Array.ForEach(guarded, Commit);

        Assert.That(Verdict(), passes ? Is.Null : Does.StartWith("the lock's holders are out of turn"));
    }
}
