using K2Fast.Protocol;
using K2Fast.Simulator;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

/// <summary>Several shards and cores on one log. Unless a test says otherwise, even shards are on core 0, and odd on 1.</summary>
internal sealed class CommonLogTests
{
    private const long Moment = 10 * Duration.Millisecond;

    [Test]
    public void Records_that_nobody_waits_for_ride_on_the_flush_of_another_core_which_alone_is_woken()
    {
        using var rig = Settled(shards: 4);
        rig.Append(10, shard: 1);
        rig.Append(10, shard: 3);
        rig.Folder.Cores[1].HandIn();
        rig.RunDisk(Moment);
        Assert.That(rig.Disk[DiskEvent.Flush], Is.Zero);

        Ask(rig, shard: 0);
        rig.RunDisk(Moment);
        Assert.That(rig.Logs.Select(log => log.Durable), Is.All.Zero, "Only a poll moves it.");
        rig.Logs.ForEach(log => log.Poll(rig.Now));

        Assert.That(rig.Logs.Select(log => log.Durable), Is.EqualTo(new long[] { 14, 14, 0, 14 }));
        Assert.That((rig.Disk[DiskEvent.Flush], rig.Wakes[0], rig.Wakes[1]), Is.EqualTo((1L, 1, 0)));
        Assert.That(rig.Logs.Select(log => log.Flushes), Is.EqualTo(new long[] { 1, 0, 0, 0 }));
    }

    [Test]
    public void The_next_flush_follows_without_a_turn_of_any_core()
    {
        using var rig = Settled(shards: 2);
        Ask(rig, shard: 0);
        Ask(rig, shard: 1);

        rig.RunDisk(Moment);

        Assert.That((rig.Disk[DiskEvent.Flush], rig.Wakes[0], rig.Wakes[1]), Is.EqualTo((2L, 1, 1)));
    }

    [Test]
    public void Asking_again_for_the_flush_in_flight_starts_no_other()
    {
        using var rig = Settled(shards: 1);
        Ask(rig, shard: 0);
        var awaited = rig.Log.End;

        rig.Append(10);
        rig.Log.FlushThrough(awaited);
        rig.Folder.Cores[0].HandIn();
        rig.RunDisk(Moment);
        rig.Log.Poll(rig.Now);

        Assert.That((rig.Disk[DiskEvent.Flush], rig.Log.Durable), Is.EqualTo((1L, awaited)));
    }

    [Test]
    public void A_core_that_asks_for_what_has_become_durable_since_its_poll_is_woken()
    {
        using var rig = Settled(shards: 2);
        rig.Append(10, shard: 1);
        rig.Folder.Cores[1].HandIn();
        Ask(rig, shard: 0);
        rig.RunDisk(Moment);

        rig.Logs[1].Flush();
        rig.Folder.Cores[1].HandIn();
        rig.RunDisk(Moment);

        Assert.That((rig.Disk[DiskEvent.Flush], rig.Wakes[1]), Is.EqualTo((1L, 1)));
    }

    [Test]
    public void A_checkpoint_waits_for_what_other_shards_have_handed_in()
    {
        using var rig = Settled(shards: 2);
        rig.Disk.Stall("flush");
        rig.Append(10, shard: 1);
        var checkpoint = rig.Log.BeginCheckpoint();
        checkpoint.Append(1)[0] = 100;
        checkpoint.Finish();
        rig.Run(Duration.Second);

        Assert.That(rig.Start().AllRecords, Is.All.Empty);
    }

    [Test]
    public void Space_that_one_core_has_used_is_gone_for_another_before_the_turn_ends()
    {
        using var rig = Settled(shards: 2);
        var before = rig.Logs[1].Space.ForPuts;

        rig.Append(20_000);
        Assert.That(rig.Logs[1].Space.ForPuts, Is.EqualTo(before - 20_004));
        rig.Folder.Cores[0].HandIn();
        Assert.That(rig.Logs[1].Space.ForPuts, Is.InRange(before - 20_100, before - 20_004));
    }

    [Test]
    public void The_log_grows_to_cover_what_all_shards_expect_and_they_share_what_is_left_once_it_cannot()
    {
        using var rig = Settled(shards: 2);
        rig.Logs.ForEach(log => log.Expect(50_000));
        rig.RunUntil(() => rig.Log.Space.ForPuts >= 100_000);
        rig.Run(Duration.Second);
        var all = rig.Log.Space.ForPuts;

        rig.Disk.Capacity = 0;
        rig.Log.Expect(1_000_000);
        rig.RunUntil(() => rig.Logs[1].Room == DiskRoom.Reserve);

        Assert.That(rig.Logs.Select(log => log.Space.ForPuts), Is.All.EqualTo(all / 2));
    }

    [Test]
    public void An_idle_shard_lets_the_log_go_without_a_checkpoint()
    {
        using var rig = new LogRig(shards: 3).Start();
        rig.Commit(5, shard: 1);
        rig.Checkpoint(shard: 1);

        var checkpoints = Overwrite(rig, writes: 2000);

        Assert.That(checkpoints[1..], Is.All.Zero);
        Assert.That(rig.Disk.UsedBytes, Is.LessThan(120_000));
        Assert.That(rig.Logs.Sum(log => log.DiskBytes), Is.EqualTo(rig.Disk.UsedBytes - MirroredFile<StoreManifest>.FileBytes));
        var records = rig.AllRecords;
        Assert.That(rig.Start().HoldsAll(records));
    }

    [Test]
    public void A_large_quiet_shard_rewrites_no_more_than_the_log_takes()
    {
        const int Writes = 2000, LargeBytes = 200_000;
        using var rig = new LogRig(shards: 2).Start();
        rig.Commit(length: LargeBytes, shard: 1);
        rig.Checkpoint(shard: 1);

        var checkpoints = Overwrite(rig, Writes, meanwhile: () => rig.Append(0, shard: 1));

        var logBytes = rig.Disk[DiskEvent.Flush] * rig.Settings.BlockBytes;
        Assert.That(checkpoints[1], Is.InRange(2, (logBytes / LargeBytes) + 1));
        Assert.That(rig.Disk.UsedBytes, Is.LessThan(4 * LargeBytes));
        var records = rig.AllRecords;
        Assert.That(rig.Start().HoldsAll(records));
    }

    [Test]
    public void A_shards_manifest_from_before_the_log_was_trimmed_is_refused()
    {
        const string Manifest = "/data/shard-0001/manifest";
        using var rig = new LogRig(shards: 2).Start();
        var early = rig.Disk.ReadAll(Manifest);
        rig.Commit(shard: 1);
        Overwrite(rig, writes: 300);
        rig.Stop();

        rig.Disk.WriteAll(Manifest, early);

        Assert.That(rig.Refusal().What, Does.Contain("missing"));
    }

    [Test]
    public void Whatever_the_faults_no_record_survives_without_all_that_were_handed_in_before_it()
    {
        for (var seed = 0; seed < 150; seed++)
        {
            using var rig = new LogRig(seed, shards: 4);
            Assert.DoesNotThrow(() => Live(rig), $"seed {seed}");
        }
    }

    /// <summary>A log that has made its segments, and so has nothing more to tell its cores.</summary>
    private static LogRig Settled(int shards)
    {
        var rig = new LogRig(shards: shards).Start();
        rig.Run(Duration.Second);
        Array.Clear(rig.Wakes);
        return rig;
    }

    private static void Ask(LogRig rig, int shard)
    {
        rig.Append(10, shard);
        rig.Logs[shard].Flush();
        rig.Folder.Cores[shard % rig.Cores].HandIn();
    }

    /// <summary>Keeps the first shard busy and small, and returns how many checkpoints each shard wrote meanwhile.</summary>
    private static int[] Overwrite(LogRig rig, int writes, Action? meanwhile = null)
    {
        var checkpoints = new int[rig.Logs.Count];
        for (var write = 0; write < writes; write++)
        {
            meanwhile?.Invoke();
            rig.Commit();
            for (var shard = 0; shard < checkpoints.Length; shard++)
            {
                if (!rig.Logs[shard].IsCheckpointDue)
                    continue;
                if (shard == 0)
                    rig.Records.RemoveRange(0, rig.Records.Count - 1);
                rig.BeginCheckpoint(shard).Finish();
                checkpoints[shard]++;
            }
        }

        rig.Run(5 * Duration.Second);
        return checkpoints;
    }

    private static void Live(LogRig rig)
    {
        // How many records each shard had in the log after each handing in. Recovery must give one of these states.
        List<int[]> states = [new int[4]];
        RecordList[] written = [[], [], [], []];
        var promised = new int[4];
        for (var life = 0; life < 6; life++)
        {
            rig.Disk.CancelFaults();
            rig.Disk.Capacity = long.MaxValue;
            rig.Cores = rig.Random.Next(1, 4);
            var counts = Array.ConvertAll(rig.Start().AllRecords, records => records.Count);
            Assert.That(states.Exists(counts.SequenceEqual), "Recovery gave a state that the log never had.");
            Assert.That(counts.Zip(promised).All(pair => pair.First >= pair.Second), "An acknowledged record is lost.");
            Assert.That(Enumerable.Range(0, 4).All(shard => rig.Holds(written[shard].GetRange(0, counts[shard]), shard)));

            (states, written, promised) = ([counts], rig.AllRecords, [.. counts]);
            try
            {
                Work(rig, states, promised);
            }
            catch (StorageException failure) when (failure.Message.EndsWith("Input/output error", StringComparison.Ordinal))
            {
                // A failed write ends this life.
            }

            Action[] ways = [rig.Stop, rig.Kill, rig.CutPower, rig.CutPower];
            ways[rig.Random.Next(ways.Length)]();
            Assert.That((rig.Budget.Used, rig.Verify().Count), Is.EqualTo((0L, 0)));
        }
    }

    private static void Work(LogRig rig, List<int[]> states, int[] promised)
    {
        var ends = Array.ConvertAll(promised, _ => new Queue<long>());
        var idleShard = rig.Random.Next(6);
        for (var turns = rig.Random.Next(600); turns > 0; turns--)
        {
            var (core, state) = (rig.Random.Next(rig.Cores), states[^1].ToArray());
            for (var shard = core; shard < promised.Length; shard += rig.Cores)
            {
                var log = rig.Logs[shard];
                log.Poll(rig.Now);
                for (; ends[shard].TryPeek(out var end) && end <= log.Durable; ends[shard].Dequeue())
                    promised[shard]++;
                if (shard != idleShard && rig.Random.Next(4) == 0 && !log.IsBacklogged)
                {
                    rig.Append(rig.Random.Next(rig.Random.Next(40) == 0 ? 3000 : 30), shard);
                    ends[shard].Enqueue(log.End);
                }

                if (log.IsCheckpointDue)
                    rig.BeginCheckpoint(shard).Finish();
                if (rig.Random.Next(3) == 0)
                    log.Flush();
                state[shard] = rig.AllRecords[shard].Count;
            }

            rig.Folder.Cores[core].HandIn();
            states.Add(state);
            Meddle(rig);
            rig.RunDisk();
        }
    }

    private static void Meddle(LogRig rig)
    {
        switch (rig.Random.Next(1500))
        {
            case 0: rig.Disk.FailFlush(); break;
            case 1: rig.Disk.FailSync(); break;
            case 2 or 3: rig.Disk.Capacity = rig.Disk.UsedBytes + rig.Random.Next(-4000, 20_000); break;
            case > 3 and < 12: rig.Disk.Capacity = long.MaxValue; break;
            case >= 12 and < 40: rig.RunDisk(Duration.Second / 20); break;
        }
    }
}
