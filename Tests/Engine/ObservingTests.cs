using System.Text;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

internal sealed class ObservingTests : EngineTest
{
    private const long Millisecond = Duration.Millisecond;

    private Core Near => Cluster.Cores[TestCluster.NearCore].Engine;

    [Test]
    public void A_commit_is_timed_from_its_own_request_and_reads_and_settlements_are_not()
    {
        var writer = Cluster.Begin();
        Cluster.Advance(Second);
        CommitSlowly(writer, flushTime: 8 * Millisecond);
        Cluster.Read(A);
        Assert.That(Cluster.Await(Cluster.Connect().Settle(writer.Name, recorder: 0)).IsCommitted);

        var bucket = Near.Observer.CommitLatency.Report().Single(bucket => bucket.Count > 0);
        Assert.That((bucket.UpToUs, bucket.Count, Near.Observer.Begun), Is.EqualTo((10_000, 1, 3)));
        Assert.That(bucket.TotalUs, Is.EqualTo(8_000).Within(50));
    }

    [Test]
    public void A_bucket_takes_its_bound_and_the_last_takes_the_rest()
    {
        var histogram = new LatencyHistogram();
        foreach (var nanoseconds in (long[])[0, 50_000, 50_001, Duration.Minute])
            histogram.Add(nanoseconds);

        Assert.That(
            histogram.Report().Where(bucket => bucket.Count > 0),
            Is.EqualTo(new LatencyBucket[] { new(50, 2, 50), new(70, 1, 50.001), new(null, 1, 60e6) }));
        Assert.That(LatencyBucket.QuantileUs(histogram.Report(), 0.5), Is.EqualTo(25));
        Assert.That(LatencyBucket.QuantileUs(histogram.Report(), 0.99), Is.EqualTo(60e6));
    }

    [Test]
    public void A_conflict_at_the_commit_names_its_key_which_is_then_hot_for_two_windows([Values] bool isAtTheRecorder)
    {
        var (early, key) = (Cluster.Begin(), isAtTheRecorder ? A : B);
        Cluster.Read(key);

        var commit = Cluster.Await(early.Commit(Op.Put(A, "v"), Op.Put(B, "v")));

        Assert.That(commit.Text, Is.EqualTo($"a later transaction has read \"{key}\""));
        Assert.That(Near.Observer.ErrorsWith(ErrorCode.Conflict), Is.EqualTo(1));
        Cluster.Advance(HotKeys.Window + Second);
        Assert.That(Counts(Near.Observer.ConflictKeys), Is.EqualTo([(key, 1L)]));
        Cluster.Advance(HotKeys.Window);
        Assert.That(Counts(Near.Observer.ConflictKeys), Is.Empty);
    }

    [Test]
    public void Hot_keys_stand_out_of_a_million_others_from_few_samples_even_in_a_fixed_pattern()
    {
        const int Events = 1_000_000, EventsPerTick = 10_000;
        var (keys, samples) = (new HotKeys(), 0);
        for (var number = 0; number < Events; number++)
        {
            if (number % EventsPerTick == 0)
                keys.Tick(uptime: 0);
            if (keys.Sample() is var weight and > 0)
            {
                keys.Count(Encoding.UTF8.GetBytes(number % 4 == 0 ? "hot" : number % 16 == 1 ? "warm" : $"{number}"), weight);
                samples++;
            }
        }

        var counts = Counts(keys);
        Assert.That(samples, Is.LessThan(Events / 30));
        Assert.That(counts.Take(2).Select(count => count.Key), Is.EqualTo(["hot", "warm"]));
        Assert.That(counts[0].Count, Is.EqualTo(Events / 4).Within(10).Percent);
        Assert.That(counts[1].Count, Is.EqualTo(Events / 16).Within(15).Percent);
        Assert.That(counts[2].Count, Is.LessThan(Events / 500));
    }

    [Test]
    public void Only_the_oldest_open_transactions_are_listed_with_what_they_wait_for()
    {
        var writer = Cluster.Begin();
        writer.Put(A, "value");
        Cluster.Advance(Second);
        Cluster.Connect().Batch(Op.Get(A));
        for (var count = 0; count < 2 * NodeStatus.LongestList; count++)
            Cluster.Connect().Begin(RequestOptions.ReadOnly);

        var oldest = Near.OldestTransactions().Select(open => open.SeenBy(Grant.Everything)).ToArray();

        Assert.That(oldest, Has.Length.EqualTo(NodeStatus.LongestList));
        Assert.That(oldest[0].Ts, Is.EqualTo($"{writer.Timestamp}"));
        Assert.That(oldest.Take(3).Select(open => open.HeldKey), Is.EqualTo([$"\"{A}\"", null, null]));
        Assert.That(oldest[0].AgeMs, Is.EqualTo(1000).Within(5));
        Assert.That(
            oldest.Take(3).Select(open => (open.Kind, open.WaitsFor, open.HoldsKeys)),
            Is.EqualTo([("read-write", "client", true), ("batch", "shards", false), ("read-only", "client", false)]));
    }

    [Test]
    public void A_tracer_hears_once_of_each_transaction_that_began_while_it_was_on()
    {
        var tracer = new Tracer();
        UseSettings(new EngineSettings { Tracer = tracer });
        var unseen = Cluster.Begin();
        tracer.IsOn = true;
        var (writer, abandoned) = (Cluster.Begin(), Cluster.Begin());
        Cluster.Advance(30 * Millisecond);

        CommitSlowly(writer, flushTime: 8 * Millisecond);
        unseen.Rollback();
        abandoned.Rollback();
        tracer.IsOn = false;
        Cluster.Read(A);

        Assert.That(tracer.Heard, Is.EqualTo([(Refusal.None, 30L, 8L), (Refusal.RolledBack, 38L, 0L)]));
    }

    private static List<(string Key, long Count)> Counts(HotKeys keys) =>
        [.. keys.Report().OrderByDescending(key => key.Count).Select(key => (key.Key.ToString().Trim('"'), key.Count))];

    private void CommitSlowly(TestTransaction writer, long flushTime)
    {
        Cluster.Disks[0].IsStalled = true;
        var commit = writer.Commit(Op.Put(A, "v"));
        Cluster.Advance(flushTime);
        Cluster.Disks[0].IsStalled = false;
        Cluster.RunUntilQuiet();
        Assert.That(commit, Succeeds);
    }

    private sealed class Tracer : ITracer
    {
        public bool IsOn { get; set; }

        public List<(Refusal Refusal, long IdleMs, long CommittingMs)> Heard { get; } = [];

        public void Record(Transaction transaction, Timeline timeline, Refusal refusal) =>
            Heard.Add((refusal, timeline[Stage.Idle] / Millisecond, timeline[Stage.Committing] / Millisecond));
    }
}
