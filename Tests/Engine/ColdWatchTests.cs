using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Engine;

/// <summary>Feeds and waits, when the changes or the keys that expire have left memory.</summary>
internal sealed class ColdWatchTests : ColdTest
{
    private Timestamp Present => new(Cluster.Now, 0);

    [Test]
    public void A_feed_catches_up_from_the_runs_and_goes_on_in_memory([Values] bool restarts)
    {
        var (lasting, renewed) = (Cluster.KeyOn(0, "lasting"), Cluster.KeyOn(0, "renewed"));
        var expiresAt = Cluster.Now + (5 * Second);
        Cluster.Write(Op.Put(A, "1"), Op.Put(lasting, "v", Expiry.At(expiresAt)), Op.Put(renewed, "v", Expiry.At(expiresAt)));
        Cool();
        var start = Present;
        var (first, second) = (Cluster.Write(Op.Increment(A, 2)), Cluster.Write(Op.Put(renewed, "again")));
        Cool();
        var (third, fourth) = (Cluster.Write(Op.Put(B, "b")), Cluster.Write(Op.Delete(A)));
        Cool();
        if (restarts)
            Cluster.CrashAndRestart(0);

        var feed = Cluster.Connect().Watch("", "", start);

        Assert.That(feed.CatchUp(), Is.EqualTo(new List<(Timestamp, string)>
        {
            (first, $"{A}=3"), (second, $"{renewed}=again"), (Expiry.TimestampOf(expiresAt), $"{lasting} expired"),
            (third, $"{B}=b"), (fourth, $"{A} deleted"),
        }));
        Assert.That(CountOf(RareBranch.FeedReadFromRuns), Is.Positive);

        Cluster.Advance(Second / 2);
        feed.CatchUp();
        Stall("read");
        var fifth = Cluster.Write(Op.Put(A, "live"));
        Assert.That(feed.CatchUp()[5..], Is.EqualTo([(fifth, $"{A}=live")]));
    }

    [Test]
    public void A_transaction_that_is_larger_than_many_pages_comes_whole_and_once_from_the_runs([Values] bool restartsMidway)
    {
        UseSettings(NoCache with { PageBytes = 64 }, LogSettings.Tiny);
        var (start, value) = (Present, new string('v', 400));
        string[] keys = [.. Enumerable.Range(0, 1000).Select(number => $"k{number:D4}")];
        var large = Cluster.Write([.. keys.Select(key => Op.Put(key, value))]);
        var after = Cluster.Write(Op.Put(A, "after"));
        Cool();

        var feed = Cluster.Connect().Watch("", "", start);
        feed.Take(Cluster.Await(feed.Ask()));
        if (restartsMidway)
            Cluster.CrashAndRestart(0);
        var changes = feed.CatchUp();

        Assert.That(changes[..^1].Order(), Is.EqualTo(keys.Select(key => (large, $"{key}={value}"))));
        Assert.That(changes[^1], Is.EqualTo((after, $"{A}=after")));
        Assert.That(CountOf(RareBranch.FeedReadFromRuns), Is.GreaterThan(4), "no one read had room for it");
    }

    [Test]
    public void A_feed_whose_place_within_a_page_has_left_memory_is_opened_again_and_loses_nothing()
    {
        UseSettings(NoCache with { PageBytes = 256 }, LogSettings.Tiny);
        var feed = Cluster.Connect().Watch("", "");
        feed.CatchUp();
        var writes = KeysOnFirstShard("k", 50).Select(key => (Cluster.Write(Op.Put(key, "v")), $"{key}=v")).ToList();
        Cluster.Advance(Second / 5);
        feed.Take(Cluster.Await(feed.Ask()));
        Assert.That(feed.Changes, Has.Count.InRange(1, 49));

        Cool();

        Assert.That(Cluster.Await(feed.Ask()), FailsWith(ErrorCode.Unavailable));
        var rest = Cluster.Connect().Watch("", "", feed.Cursor).CatchUp();
        Assert.That(feed.Changes.Where(change => change.At <= feed.Cursor).Concat(rest), Is.EqualTo(writes));
    }

    [Test]
    public void A_feed_gives_the_sum_of_an_increment_of_a_cold_key_and_the_expiry_of_another()
    {
        var expiresAt = Cluster.Now + (20 * Second);
        Cluster.Write(Op.Put(A, "10"), Op.Put(B, "v", Expiry.At(expiresAt)));
        Cool();
        var feed = Cluster.Connect().Watch("", "");

        var increment = Cluster.Write(Op.Increment(A, 1));
        while (Cluster.Now < expiresAt + Second)
            feed.CatchUp();

        Assert.That(feed.Changes, Is.EqualTo([(increment, $"{A}=11"), (Expiry.TimestampOf(expiresAt), $"{B} expired")]));
    }

    [Test]
    public void A_wait_ends_when_an_evicted_key_expires_and_not_before([Values] bool restarts, [Values(5, 40)] int seconds)
    {
        var expiresAt = Cluster.Now + (seconds * Second);
        Cluster.Write(Op.Put(A, "v", Expiry.At(expiresAt)));
        Cluster.Write(Op.Put(Cluster.KeyOn(0, "outside"), "v", Expiry.At(expiresAt - Second)));
        Cool();
        if (restarts)
            Cluster.CrashAndRestart(0);

        var wait = Cluster.Connect().Wait("a", "b", Present);
        Cluster.Advance(expiresAt - Cluster.Now - Duration.Millisecond);
        Assert.That(wait, Waits);
        Cluster.Advance(2 * Duration.Millisecond);

        Assert.That(wait, Succeeds);
        Assert.That(CountOf(RareBranch.ExpiringKeysLoaded), Is.Positive);
    }

    [Test]
    public void A_wait_from_before_a_change_that_a_start_finds_only_in_the_runs_ends()
    {
        var before = Cluster.Write(Op.Put(A, "old"));
        Cluster.Write(Op.Delete(A));
        Cool();
        Cluster.CrashAndRestart(0);

        var wait = Cluster.Connect().Wait(A, $"{A}!", before);
        Cluster.Advance(Second);

        Assert.That(wait, Succeeds);
    }

    [Test]
    public void A_wait_from_before_a_change_that_has_left_memory_ends([Values("put", "delete", "expiry")] string change)
    {
        Cluster.Write(Op.Put(A, "old", Expiry.At(Cluster.Now + ((change == "expiry" ? 4 : 3600) * Second))));
        Cool();
        var seen = Present;
        if (change != "expiry")
            Cluster.Write(change == "put" ? Op.Put(A, "new") : Op.Delete(A));
        Cool();

        var wait = Cluster.Connect().Wait("a", "b", seen);
        Cluster.Advance(change == "expiry" ? 2 * Cluster.Settings.TickInterval : 0);

        Assert.That(wait, Succeeds);
    }

    [Test]
    public void A_slow_search_for_keys_that_expire_does_not_fill_the_memory()
    {
        UseSettings(NoCache with { WriteBufferBytes = 128 * 1024 });
        var expiry = Expiry.At(Cluster.Now + (4 * Second));
        Cluster.Write([.. KeysOnFirstShard("k", 2000).Select(key => Op.Put(key, "v", expiry))]);
        Cool();
        Cluster.Budget.Limit = Cluster.Budget.Used + (4 * 1024 * 1024);
        Stall("read");

        var wait = Cluster.Connect().Wait("k", "l", Present);
        for (var write = 0; write < 100; write++)
        {
            Cluster.Write(Op.Put(A, new string('v', 50_000)));
            Cluster.Advance(Second / 10);
            FinishOneRead();
        }

        Assert.That(wait, Succeeds);
    }

    private void FinishOneRead()
    {
        var reads = 0;
        Cluster.Disks[0].Files.IsStalled = name => name.Contains("read", StringComparison.Ordinal) && reads++ > 0;
    }
}
