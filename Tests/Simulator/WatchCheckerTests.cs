using K2Fast.Protocol;
using K2Fast.Simulator;

namespace K2Fast.Tests.Simulator;

/// <summary>Each way in which a feed or a wait could be wrong.</summary>
[TestFixture]
internal sealed class WatchCheckerTests : HistoryTest
{
    private const long HistoryLength = 100;

    private static readonly Timestamp Expired = new(30, 0);

    [TestCase("", null)]
    [TestCase("skips a transaction", "a feed differs")]
    [TestCase("tears a transaction", "a feed differs")]
    [TestCase("does not fold", "a feed differs")]
    [TestCase("drops an expiry time", "a feed differs")]
    [TestCase("skips an expiry", "a feed differs")]
    [TestCase("invents a transaction", "a feed differs")]
    [TestCase("repeats a transaction", "a feed has gone back")]
    public void A_feed_equals_the_history_in_its_range(string fault, string? verdict)
    {
        Commit(Writer(5, new Step.Put("a", "1", Expiry.At(30))));
        Commit(Writer(10, new Step.Increment("a", 1), new Step.Delete("b"), new Step.Put("c", "outside")));
        var feed = Open(start: 5);
        var sum = new Change("a", fault == "does not fold" ? "1" : "2", fault == "drops an expiry time" ? Expiry.NoTime : 30);

        Assert.That(VerdictOf(Follow), verdict is null ? Is.Null : Does.StartWith(verdict));

        void Follow()
        {
            var times = fault switch { "skips a transaction" => 0, "repeats a transaction" => 2, _ => 1 };
            for (; times > 0; times--)
                feed.Record(At(10), fault == "tears a transaction" ? [sum] : [new Change("b", null), sum]);
            if (fault == "invents a transaction")
                feed.Record(At(20), new Change("b", null));
            if (fault != "skips an expiry")
                feed.Record(Expired, new Change("a", null, IsExpiry: true));
            feed.Record(At(40));
            Check(new Row("c", "outside"));
        }
    }

    [Test]
    public void What_a_feed_has_shown_precedes_whatever_begins_later()
    {
        Commit(Writer(10, new Step.Put("a", "1", Expiry.At(30))));
        Open(start: 10).Record(Expired, new Change("a", null, IsExpiry: true));
        Reader(29);

        Assert.That(Verdict(), Does.StartWith("out of real-time order"));
    }

    [TestCase("a", 9, 10)]
    [TestCase("a", 10, 30)]
    [TestCase("a", 30, null)]
    [TestCase("b", 9, null)]
    public void A_wait_is_due_at_the_first_commit_or_expiry_in_its_range(string from, long after, int? due)
    {
        Commit(Writer(10, new Step.Put("a", "1", Expiry.At(30))));

        Assert.That(new WaitCall(from, "c", At(after)).Due(Check(), At(50))?.Timestamp.Nanoseconds, Is.EqualTo(due));
    }

    [TestCase("a", 30, true)]
    [TestCase("a", 29, false)]
    [TestCase("b", 109, false)]
    [TestCase("b", 110, true)]
    [TestCase("c", 50, true)]
    public void An_answer_needs_a_change_whose_time_has_come_or_a_lost_one_or_an_old_wait(string key, long time, bool passes)
    {
        Commit(Writer(10, new Step.Put("a", "1", Expiry.At(30))));
        Writer(20, new Step.Put("c", "1")).Fail(ErrorCode.Unavailable);
        var wait = new WaitCall(key, $"{key}!", At(10)) { Answer = (History.NextMoment(), time) };

        var verdict = VerdictOf(() => wait.CheckAnswer(History, Check(), HistoryLength));

        Assert.That(verdict, passes ? Is.Null : Does.StartWith("a wait was answered"));
    }

    private FeedHistory Open(long start)
    {
        History.Feeds.Add(new FeedHistory(History, Begin(CallKind.Feed, null, []), "a", "c", At(start)));
        return History.Feeds[^1];
    }
}
