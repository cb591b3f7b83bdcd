using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

internal sealed class ExpiryTests : EngineTest
{
    private static Expiry InASecond => Expiry.After(Second);

    [Test]
    public void A_key_expires_at_the_nanosecond_for_reads_of_the_past()
    {
        var expiresAt = Cluster.Write(Op.Put(A, "v", InASecond)).Nanoseconds + Second;
        Cluster.Advance(2 * Second);

        Assert.That(AsOf(new Timestamp(expiresAt - 1, uint.MaxValue), Op.Get(A)), Gives("v"));
        Assert.That(AsOf(new Timestamp(expiresAt, 0), Op.Get(A)), Gives([null]));
    }

    [Test]
    public void An_expired_key_is_absent_to_every_kind_of_read()
    {
        Cluster.Write(Op.Put(A, "5", InASecond), Op.Put(B, "v"));
        Cluster.Advance(Second);

        Assert.That(Cluster.Read(A), Is.Null);
        Assert.That(Cluster.Await(Cluster.Connect(core: 0).Batch(Op.Get(A))), Gives([null]));
        Assert.That(Cluster.Begin().Step(Op.Scan("", "")).Keys, Is.EqualTo([B]));
        Assert.That(Cluster.Begin().Step(Op.Scan("", "", -1, ScanStyle.Count)).Counts.Sum(count => count.Keys), Is.EqualTo(1));
        Assert.That(Run(Op.IfEqual(A, "5"), Op.Put(B, "w")).IsElseTaken);
        Assert.That(Run(Op.Expire(A, Expiry.Never)), Gives([null]));
        Assert.That(Run(Op.Add(A, 1)), Gives("1"));
        Assert.That(ExpiryOf(A), Is.Null);
    }

    [Test]
    public void Only_a_reader_that_asks_is_told_the_expiry_time()
    {
        var expiresAt = Cluster.Write(Op.Put(A, "v", InASecond)).Nanoseconds + Second;

        Op[] gets = [Op.Get(A), Op.GetWithExpiry(A)];
        Assert.That(Run(gets).ExpiryTimes, Is.EqualTo(new long?[] { null, expiresAt }));
        Assert.That(Cluster.Begin().Step(gets).ExpiryTimes, Is.EqualTo(new long?[] { null, expiresAt }));
        Assert.That(Cluster.Begin().Step(Op.Scan("", "")), Gives("v"));
        Assert.That(Cluster.Begin().Step(Op.Scan("", "", style: ScanStyle.WithExpiry)).ExpiryTimes, Is.EqualTo([expiresAt]));
    }

    [Test]
    public void A_reply_that_shows_a_key_expired_waits_until_true_time_has_passed_that()
    {
        var expiresAt = Cluster.Now + (20 * Duration.Millisecond);
        Cluster.Write(Op.Put(A, "v", Expiry.At(expiresAt)));
        Cluster.Cores[TestCluster.NearCore].Lead = 50 * Duration.Millisecond;

        Assert.That(Cluster.Read(A), Is.Null);
        Assert.That(Cluster.Now, Is.GreaterThan(expiresAt));
    }

    [Test]
    public void Adds_and_increments_keep_the_expiry_until_it_comes_and_a_put_clears_it()
    {
        var expiresAt = Cluster.Write(Op.Put(A, "1", InASecond), Op.Put(B, "1", InASecond)).Nanoseconds + Second;
        Cluster.Write(Op.Increment(A, 2));
        Assert.That(Run(Op.Add(A, 4), Op.Put(B, "2")), Gives("7"));
        Cluster.Write(Op.Increment(A, 8));
        Assert.That((Cluster.Read(A), ExpiryOf(A), ExpiryOf(B)), Is.EqualTo(("15", (long?)expiresAt, (long?)null)));

        Cluster.Advance(Second);
        Cluster.Write(Op.Increment(A, 100));
        Cluster.Advance(12 * Second);

        Assert.That((Cluster.Read(A), ExpiryOf(A), Cluster.Read(B)), Is.EqualTo(("100", (long?)null, "2")));
    }

    [Test]
    public void A_counter_whose_deltas_have_been_collected_still_expires_and_is_freed()
    {
        var expiresAt = Cluster.Write(Op.Put(A, "1", Expiry.After(15 * Second))).Nanoseconds + (15 * Second);
        Cluster.Write(Op.Increment(A, long.MinValue));
        Cluster.Write(Op.Increment(A, -1));
        Cluster.Advance(12 * Second);
        Assert.That((Cluster.Read(A), ExpiryOf(A)), Is.EqualTo(($"{long.MinValue}", (long?)expiresAt)));
        Assert.That(Cluster.Shards.Sum(shard => shard.Versions.EntryCount), Is.EqualTo(1));

        Cluster.Advance(14 * Second);

        Assert.That(Cluster.Shards.Sum(shard => shard.Versions.LiveBytes), Is.Zero);
    }

    [Test]
    public void An_increment_is_not_refused_for_a_text_that_has_expired()
    {
        Cluster.Write(Op.Put(A, "text", InASecond));
        Cluster.Advance(Second / 2);
        Assert.That(Run(Op.Increment(A, 1)), FailsWith(ErrorCode.Invalid));
        Cluster.Advance(Second);

        Cluster.Write(Op.Increment(A, 3));

        Assert.That(Cluster.Read(A), Is.EqualTo("3"));
    }

    [Test]
    public void A_batch_sees_the_expiry_of_its_own_writes([Values] bool spansShards)
    {
        Op[] elsewhere = spansShards ? [Op.Put(B, "v")] : [];

        var reply = Run(
            [Op.Put(A, "1", InASecond), Op.Increment(A, 1), Op.GetWithExpiry(A), Op.Expire(A, Expiry.After(2 * Second)),
            Op.Add(A, 1), .. elsewhere]);

        var at = reply.Timestamp.Nanoseconds;
        Assert.That(reply.ExpiryTimes, Is.EqualTo(new long?[] { at + Second, null, null }));
        Assert.That((Cluster.Read(A), ExpiryOf(A)), Is.EqualTo(("3", (long?)(at + (2 * Second)))));
        Assert.That(Run(Op.Expire(A, Expiry.At(at)), Op.Get(A)), Gives("", null));
    }

    [Test]
    public void Expired_keys_are_freed_unread_and_stay_gone_after_a_restart([Values] bool hasCheckpoint)
    {
        var shared = Expiry.At(Cluster.Now + Second);
        Cluster.Write([.. Enumerable.Range(0, 500).Select(n => Op.Put($"k{n}", "old"))]);
        Cluster.Write([.. Enumerable.Range(0, 500).Select(n => Op.Put($"k{n}", "v", shared))]);
        var expiresAt = Cluster.Write(Op.Put(A, "v", Expiry.After(Duration.Minute))).Nanoseconds + Duration.Minute;
        Cluster.Disks[0].IsCheckpointDue = hasCheckpoint;
        Cluster.Advance(12 * Second);
        Assert.That(Cluster.Shards.Sum(shard => shard.Versions.KeyCount), Is.EqualTo(1));

        Cluster.CrashAndRestart(0);

        Assert.That(Cluster.Await(Cluster.Begin().Step(Op.Scan("", ""))).Keys, Is.EqualTo([A]));
        Assert.That(ExpiryOf(A), Is.EqualTo(expiresAt));
    }

    [Test]
    public void A_quiet_turn_frees_a_few_expired_keys_and_a_busy_one_as_many_as_it_wrote()
    {
        var shard = Cluster.Cores[0].Shard!.Versions;
        Op[] Puts(string name) => [.. Enumerable.Range(0, 2000).Select(n => Op.Put($"{{{A}}}{name}{n}", "v", InASecond))];
        Cluster.Write([.. Puts("old"), .. Puts("older")]);
        while (shard.KeyCount == 4000)
            Cluster.Advance(Cluster.Cores[0].Engine.NextDeadline - Cluster.Now);
        var left = shard.KeyCount;
        Assert.That(left, Is.GreaterThan(3500));

        Cluster.Write(Puts("new"));

        Assert.That(shard.KeyCount, Is.LessThanOrEqualTo(left));
    }

    [Test]
    public void A_key_that_is_renewed_again_and_again_takes_no_more_memory()
    {
        long BytesAfter(int renewals)
        {
            for (var count = 0; count < renewals; count++)
                Cluster.Write(Op.Put(A, "v", Expiry.After(Expiry.LongestTimeToLive)));
            Cluster.Advance(11 * Second);
            return Cluster.Shards.Sum(shard => shard.Versions.LiveBytes);
        }

        var once = BytesAfter(renewals: 1);

        Assert.That(BytesAfter(renewals: 100), Is.EqualTo(once));
    }

    [Test]
    public void Keys_that_compaction_has_moved_still_expire()
    {
        var compactions = 0;
        UseSettings(new EngineSettings
        {
            LeastReclaimedBytes = 1,
            OnRareBranch = branch => compactions += branch == RareBranch.IndexCompacted ? 1 : 0,
        });
        var later = Expiry.After(20 * Second);
        Cluster.Write([.. Enumerable.Range(0, 6000).Select(n => Op.Put($"k{n}", "v", n % 20 == 0 ? later : InASecond))]);
        Cluster.Advance(15 * Second);
        Assert.That(compactions, Is.Positive);
        Assert.That(Cluster.Shards.Sum(shard => shard.Versions.KeyCount), Is.EqualTo(300));

        Cluster.Advance(16 * Second);

        Assert.That(Cluster.Shards.Sum(shard => shard.Versions.LiveBytes), Is.Zero);
    }

    [TestCase(ExpiryKind.After, 0)]
    [TestCase(ExpiryKind.After, long.MaxValue)]
    [TestCase(ExpiryKind.At, -1)]
    [TestCase(ExpiryKind.Never, 1)]
    [TestCase((ExpiryKind)3, 1)]
    public void An_unsound_expiry_is_refused(ExpiryKind kind, long nanoseconds)
    {
        Assert.That(Run(Op.Put(A, "v", new Expiry(kind, nanoseconds))).Text, Does.Contain("time to live"));
        Assert.That(Run(Op.Expire(A, new Expiry(kind, nanoseconds))), FailsWith(ErrorCode.Invalid));
    }

    [Test]
    public void Expires_that_would_write_too_much_are_refused([Values(7, 500)] int expires)
    {
        var large = new string('v', Limits.ValueBytes);
        Op[] writes = [Op.Put(B, large), Op.Put(A, large), .. Enumerable.Repeat(Op.Expire(A, InASecond), expires)];

        Assert.That(Run(writes), FailsWith(ErrorCode.TooLarge));
        Assert.That(Cluster.Read(A), Is.Null);
        AssertNothingIsLeftBehind();
    }

    private Reply Run(params Op[] operations) => Cluster.Await(Cluster.Connect().Batch(operations));

    private Reply AsOf(Timestamp at, Op read) => Cluster.Await(Cluster.Connect().Begin(RequestOptions.AsOf, at, read).Began);

    private long? ExpiryOf(string key) => Run(Op.GetWithExpiry(key)).ExpiryTimes.Single();
}
