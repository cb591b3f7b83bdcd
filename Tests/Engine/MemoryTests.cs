using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>The budget's rules, at a small scale: a limit of a few MiB, and an overdraft to match.</summary>
internal sealed class MemoryTests : EngineTest
{
    private const int KiB = 1024, MiB = 1024 * KiB;

    private static readonly string SmallValue = new('v', 100), LargeValue = new('v', 10_000);

    private MemoryBudget Budget => Cluster.Budget;

    [Test]
    public void Scattered_deletes_make_room_for_values_of_another_size([Values] bool restarts)
    {
        Budget.Limit = 32 * MiB;
        var random = new Random(1);
        Delete(Fill("small", SmallValue, perBatch: 500).Where(_ => random.Next(10) > 0));
        Cluster.Advance(13 * Second);
        if (restarts)
        {
            Restart();
            Cluster.Advance(13 * Second);
        }

        var taken = Fill("large", LargeValue, perBatch: 5).Count * (long)LargeValue.Length;

        // Idle cores and the kept keys take a larger part of so small a limit than they do of a real one.
        Assert.That(taken, Is.GreaterThan(Budget.Limit * 0.7));
    }

    [Test]
    public void Counters_that_fill_the_memory_with_their_history_are_slowed_and_go_on_once_it_has_passed()
    {
        Budget.Limit = 4 * MiB;
        Op[] increments = [.. Enumerable.Range(0, 1000).Select(number => Op.Increment($"counter/{number}", 1))];
        var commits = 0;
        Reply reply;
        for (; (reply = Cluster.Await(Cluster.Connect().Batch(increments))).Error == ErrorCode.None; commits++)
            Cluster.Advance(Second / 20);

        Assert.That(reply, FailsWith(ErrorCode.Overloaded));
        Assert.That(reply.Text, Does.Contain("old versions"));
        Cluster.Advance(12 * Second);
        Cluster.Write(increments);
        Assert.That(Cluster.Read("counter/7"), Is.EqualTo($"{commits + 1}"));
    }

    [Test]
    public void Replay_of_a_queue_takes_no_more_memory_than_the_queue_did()
    {
        UseSettings(new EngineSettings { History = Second / 10, LeastReclaimedBytes = int.MaxValue });
        for (var round = 0; round < 40; round++)
        {
            var keys = Enumerable.Range(0, 3000).Select(number => $"queue/{round:D3}/{number:D4}").ToList();
            Cluster.Write([.. keys.Select(key => Op.Put(key, SmallValue))]);
            Delete(keys.Skip(30));
            Cluster.Advance(Second / 2);
        }

        var whileServing = Budget.Peak;
        Restart();

        Assert.That(Cluster.Disks[0].Trimmed, Is.Zero, "the whole log was replayed");
        Assert.That(Budget.Peak, Is.LessThan(whileServing * 1.5));
        Assert.That(new[] { Cluster.Read("queue/007/0029"), Cluster.Read("queue/007/0030") }, Is.EqualTo([SmallValue, null]));
    }

    [Test]
    public void Replay_frees_what_was_freed_between_two_horizons()
    {
        UseSettings(new EngineSettings
        {
            History = Second / 100,
            TickInterval = Second / 100,
            HorizonLead = 10 * Second,
            LeastReclaimedBytes = int.MaxValue,
        });
        (Budget.Limit, Budget.LeastOverdraft) = (Budget.Used + (4 * MiB), 4 * MiB);
        for (var round = 0; round < 24; round++)
        {
            var keys = Enumerable.Range(0, 100).Select(number => $"queue/{round}/{number}").ToList();
            Cluster.Write([.. keys.Select(key => Op.Put(key, LargeValue))]);
            Delete(keys);
            Cluster.Advance(Second / 25);
        }

        Restart();

        Assert.That(Cluster.Disks[0].Trimmed, Is.Zero, "the whole log was replayed");
        Assert.That(Budget.Peak, Is.LessThanOrEqualTo(Budget.Ceiling));
    }

    [Test]
    public void Large_requests_that_come_together_are_not_admitted_into_the_same_room()
    {
        (Budget.Limit, Budget.LeastOverdraft) = (64 * MiB, 8 * MiB);
        var value = new string('v', MiB);
        Cluster.Read(A);
        var held = Cluster.Intercept(message => message.Kind is MessageKind.Execute or MessageKind.RunBatch);
        Reply[] replies = [.. Enumerable.Range(0, 3).Select(number => Cluster.Connect().Batch(Op.Put($"k{number}", value)))];
        Assert.That(Cluster.Await(replies[2]), FailsWith(ErrorCode.Overloaded));

        Cluster.StopIntercepting();
        Cluster.Deliver(held);

        Assert.That(Cluster.Await(replies[0]).Error, Is.EqualTo(ErrorCode.None));
        Cluster.Await(replies[1]);
        Assert.That(Budget.Buffers.Reserved, Is.Zero);
    }

    [Test]
    public void Replay_keeps_a_deletion_for_an_older_commit_that_is_logged_long_after_it()
    {
        UseSettings(new EngineSettings { Lifetime = Second, History = Second / 10, CoordinatorSilence = 60 * Second });
        var votes = Cluster.Intercept(message => message.Kind is MessageKind.Vote or MessageKind.Probe or MessageKind.Push);
        Cluster.Connect().Batch(Op.Put(A, "hidden"), Op.Put(B, "v"));
        Cluster.Write(Op.Delete(A));
        for (var second = 0; second < 4; second++)
        {
            Cluster.Advance(Second);
            Cluster.Write(Op.Put(Cluster.KeyOn(0, "other"), "moves the horizon"));
        }

        Cluster.Deliver(votes.First(message => message.Kind == MessageKind.Vote));
        Cluster.StopIntercepting();
        Restart();

        Assert.That(new[] { Cluster.Read(A), Cluster.Read(B) }, Is.EqualTo([null, "v"]));
    }

    [Test]
    public void Deleting_the_same_absent_keys_beside_an_open_reader_stops_within_the_overdraft()
    {
        (Budget.Limit, Budget.LeastOverdraft) = (2 * MiB, 4 * MiB);
        Cluster.Write(Op.Put(A, "v"));
        Cluster.Connect().Begin(RequestOptions.ReadOnly);
        Op[] deletes = [.. Enumerable.Range(0, 1000).Select(number => Op.Delete($"absent{number}"))];

        var codes = Enumerable.Range(0, 200).Select(_ => Cluster.Await(Cluster.Connect().Batch(deletes)).Error).ToList();

        Assert.That(codes.Distinct(), Is.EqualTo([ErrorCode.None, ErrorCode.Full]));
        Assert.That(Budget.Peak, Is.LessThanOrEqualTo(Budget.Ceiling));
        Assert.That(Cluster.Connect().Batch(Op.Delete(A)), Succeeds, "a delete that frees something goes on");
    }

    [Test]
    public void Deletes_that_outrun_the_history_on_a_full_node_are_told_to_wait_and_then_go_on()
    {
        (Budget.Limit, Budget.LeastOverdraft) = (8 * MiB, 2 * MiB);
        var waits = 0;
        foreach (var keys in Fill("k", "", perBatch: 500).Chunk(500))
        {
            while (Cluster.Await(Cluster.Connect().Batch([.. keys.Select(Op.Delete)])) is { Error: not ErrorCode.None } refusal)
            {
                Assert.That((refusal.Error, waits++ < 30), Is.EqualTo((ErrorCode.Overloaded, true)), refusal.Text);
                Cluster.Advance(Second);
            }
        }

        Assert.That(waits, Is.Positive);
        Assert.That(Budget.Peak, Is.LessThanOrEqualTo(Budget.Ceiling));
    }

    [Test]
    public void A_node_that_starts_with_far_more_than_its_limit_can_still_read_and_delete()
    {
        Budget.Limit = 16 * MiB;
        var keys = Fill("k", LargeValue, perBatch: 10);
        (Budget.Limit, Budget.LeastOverdraft) = (2 * MiB, 4 * MiB);
        Budget.ForgiveExcess();

        Assert.That(Cluster.Read(keys[0]), Is.EqualTo(LargeValue));
        Delete(keys);
        Cluster.Advance(13 * Second);
        Assert.That(Cluster.Connect().Batch(Op.Put(A, LargeValue)), Succeeds);
    }

    [Test]
    public void With_buffers_crowded_only_a_client_that_holds_some_is_refused_a_large_reply()
    {
        Cluster.Write(Op.Put(A, LargeValue));
        Budget.Limit = Budget.Used + MiB;
        using var ballast = new NativeBuffer(Budget.Buffers);
        ballast.Extend((int)Budget.Buffers.Limit / 2);
        var (hoarder, bystander) = (Cluster.Connect(), Cluster.Connect());
        hoarder.Backlog = MiB;

        Assert.That(hoarder.Batch(Op.Get(A)), FailsWith(ErrorCode.Overloaded));
        Assert.That(bystander.Batch(Op.Get(A), Op.Put(B, LargeValue)), Gives(LargeValue));
    }

    [Test]
    public void A_checkpoint_follows_when_most_of_the_data_has_been_deleted()
    {
        Budget.Limit = 8 * MiB;
        var keys = Fill("k", LargeValue, perBatch: 10);
        Cluster.Advance(30 * Second);
        Assert.That(Cluster.Disks[0].Trimmed, Is.Zero);

        Delete(keys);
        Cluster.Advance(30 * Second);

        var disk = Cluster.Disks[0];
        Assert.That(disk.Checkpoint.Concat(disk.Records.Skip(disk.Trimmed)).Sum(record => record.Length), Is.LessThan(16 * KiB));
    }

    [Test]
    public void The_log_tails_of_many_primaries_with_lagging_replicas_share_one_part_of_the_budget()
    {
        var budget = new MemoryBudget(256 * MiB);
        var tails = Enumerable.Range(0, 16).Select(_ => new LogTail(new EngineSettings(), budget.LogTails)).ToList();
        for (var round = 0; round < 4000; round++)
        {
            foreach (var tail in tails)
            {
                tail.Append(4 * KiB);
                tail.Trim(wantedFrom: 0, durable: tail.End);
            }
        }

        Assert.That(budget.Peak, Is.LessThan(budget.LogTails.Limit * 1.4));
        Assert.That(tails.Min(tail => tail.End - tail.Start), Is.GreaterThanOrEqualTo(budget.LogTails.EvenPart));
        tails.ForEach(tail => tail.Dispose());
    }

    /// <summary>Puts new keys until memory is full, and returns them.</summary>
    private List<string> Fill(string prefix, string value, int perBatch)
    {
        List<string> keys = [];
        while (true)
        {
            var batch = Enumerable.Range(keys.Count, perBatch).Select(number => $"{prefix}{number:D8}").ToList();
            var reply = Cluster.Await(Cluster.Connect().Batch([.. batch.Select(key => Op.Put(key, value))]));
            if (reply.Error == ErrorCode.Full)
                return keys;
            Assert.That(reply.Error, Is.EqualTo(ErrorCode.None));
            keys.AddRange(batch);
        }
    }

    private void Delete(IEnumerable<string> keys)
    {
        foreach (var batch in keys.Chunk(1000))
            Cluster.Write([.. batch.Select(Op.Delete)]);
    }

    private void Restart()
    {
        Cluster.StopAndRestart(0);
        Cluster.StopAndRestart(1);
    }
}
