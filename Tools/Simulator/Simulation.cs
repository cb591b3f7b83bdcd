using System.Text.RegularExpressions;
using K2Fast.Client;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>One run, from one seed: load under faults, then a healed phase in which all must finish, then the checks.</summary>
internal sealed partial class Simulation
{
    /// <summary>Far longer than any chain of timeouts in a run.</summary>
    private const long Timeout = 20 * Duration.Second;

    private const int DemandingClients = 2;

    private readonly World _world;
    private readonly Cluster _cluster;
    private readonly History _history;
    private readonly Population _clients;
    private readonly Inspector _inspector;

    private Simulation(World world, Cluster cluster)
    {
        (_world, _cluster, _history) = (world, cluster, new History(() => world.Now));
        _history.BeganWithoutReplicas = world.Scenario.Geography.Founding.Epoch == 0;
        _clients = new Population(world, cluster, _history);
        _inspector = new Inspector(cluster, world);
        world.RareBranchTaken += NoteWhatIsForgotten;
        if (cluster.Operator is not null)
            cluster.Etcd!.Changed += () => ShortenHistory(cluster.Layout.Spans.Max(span => span.Added?.HistoryFrom ?? 0));
    }

    /// <summary>Runs on the caller's thread, and gives the lines of the trace to <paramref name="print"/>, if any.</summary>
    public static SeedResult Run(long seed, Action<string>? print = null)
    {
        Invariant.Require(Invariant.IsParanoid, "the simulator was started without its costly checks");

        // With a context, tasks would resume on other threads.
        var context = SynchronizationContext.Current;
        SynchronizationContext.SetSynchronizationContext(null);
        var world = new World(seed, print);
        var simulation = new Simulation(world, new Cluster(world));
        var failure = simulation.TryRun();
        SynchronizationContext.SetSynchronizationContext(context);

        var (events, attempts) = (world.Scheduler.Events, simulation._history.Attempts.Count);
        return new SeedResult(seed, world.Trace.Hash, world.Scenario.Shape, events, attempts, world.Coverage, failure);
    }

    /// <summary>
    /// Runs a failed seed again, and returns the last lines of its trace: those about the transactions that the failure names,
    /// among the crashes and restarts, or else all but the heartbeats.
    /// </summary>
    public static IEnumerable<string> Explain(SeedResult failed, int mostLines)
    {
        var suspects = Timestamps().Matches(failed.Failure ?? "").Select(match => match.Value).ToList();
        var lines = new Queue<string>();
        Run(failed.Seed, line =>
        {
            var isRoutine = line.Contains("Heartbeat") || line.Contains("Progress");
            if (suspects.Count == 0 ? !isRoutine : line.Contains("machine") || suspects.Exists(line.Contains))
                lines.Enqueue(line);
            if (lines.Count > mostLines)
                lines.Dequeue();
        });
        return lines;
    }

    [GeneratedRegex(@"\d{18,}-\d+")]
    private static partial Regex Timestamps();

    private string? TryRun()
    {
        try
        {
            using (_cluster)
            {
                RunUnderFaults();
                Recuperate();
                if (_clients.HasFeeds && _world.Dice.OneIn(3))
                    TryTheCalm();
                Audit();
            }

            foreach (var machine in _cluster.Machines)
                machine.RequireMemoryReturned();
            foreach (var kind in Enum.GetValues<DiskEvent>())
                _world.Coverage.Count(kind, _cluster.Disks.Sum(disk => disk[kind]));

            return null;
        }
        catch (Exception failure)
        {
            return failure is Violation ? failure.Message : failure.ToString();
        }
    }

    private void NoteWhatIsForgotten(RareBranch branch)
    {
        if (branch == RareBranch.HistoryShortened)
            ShortenHistory(to: _world.StoreClock.Highest - PromisedHistory());
        else if (branch is RareBranch.WaitOlderThanHistory or RareBranch.WaitMissedExpiries)
            _history.ForgottenThrough = Timestamp.Max(_history.ForgottenThrough, _inspector.ForgottenThrough());
    }

    private long PromisedHistory() => _cluster.Shards.Any(shard => shard.Log.Runs.IsShortOfSpace)
        ? _world.Scenario.Engine.LeastHistory
        : _world.Scenario.Engine.RecentHistory;

    private void ShortenHistory(long to) => _history.ShortenedTo = Math.Max(_history.ShortenedTo, to);

    private void RunUnderFaults()
    {
        _world.Trace.Log?.Invoke(_world.Scenario.ToString());
        _cluster.Start();
        for (var left = _world.Dice.Between(2, 4) + _world.Scenario.Geography.Regions - 1; left > 0; left--)
            _clients.StartOne();

        var nemesis = new Nemesis(_world, _cluster, _clients);
        nemesis.Start();
        _world.Scheduler.RunFor(_world.Scenario.Length);
        nemesis.Heal();
    }

    private void Recuperate()
    {
        WaitFor(() => _cluster.Outage ?? UnfinishedClient());

        // A vanished client's transactions count as open until its connection closes, and may fill a small core till then.
        if (_world.Scenario.HasRoomForFewTransactions)
            _world.Scheduler.After(Timeout / 4, _clients.NoticeTheVanished);

        // Clients that vanished unnoticed may still hold intents, but must not hold anybody up for long.
        for (var left = DemandingClients; left > 0; left--)
            _clients.StartDemanding(Timeout / 2);
        WaitFor(UnfinishedClient);
        _clients.NoticeTheVanished();

        // A run that has written too little for any compaction writes some more.
        WaitFor(() =>
        {
            var hasCompacted = _cluster.Disks.Any(disk => disk[DiskEvent.RunsMerged] > 0);
            if (!hasCompacted && _clients.IsIdle)
                _clients.StartDemanding(Timeout / 2);
            return hasCompacted ? UnfinishedClient() : "no shard has merged any runs";
        });
    }

    private void TryTheCalm()
    {
        var settling = _world.Scenario.Engine.Timeout;
        WaitFor(() => _world.Now < _world.TroubledUntil + settling ? "faults go on" : Unsettled());
        _clients.Start(Timeout / 2, (_, newUser) => newUser().DemandCalmAsync());
        WaitFor(UnfinishedClient);
    }

    private void Audit()
    {
        WaitFor(Unsettled);
        var (data, readAt) = ReadEverything();
        WaitFor(() => LaggingFeed(readAt) ?? _cluster.Outage);
        var written = data.FindAll(row => !row.Key.StartsWith(Habits.Lock, StringComparison.Ordinal));
        AuditWaits(Checker.Check(_history, written, _inspector.WrittenAt, _inspector.IsMeantFor, readAt), readAt);
        foreach (var watches in _clients.Watches)
            watches.Dismiss();
        WaitFor(() => _inspector.Leftover(data.FindAll(row => row.IsLiveAt(_world.StoreClock.Now))));

        if (_world.Coverage[RareBranch.KeyEvicted] == 0 || _world.Coverage[RareBranch.RangeFetched] == 0)
            AuditEviction(data);
        AuditRestart(data);
    }

    /// <summary>For a run whose data has always fitted in memory.</summary>
    private void AuditEviction(List<Row> data)
    {
        var before = _world.Coverage[RareBranch.KeyEvicted];
        foreach (var machine in _cluster.Machines)
            machine.Budget.Limit = 0;
        WaitFor(() => _world.Coverage[RareBranch.KeyEvicted] == before && _cluster.Shards.Any(HasKeysInMemory)
            ? "a node with no memory has evicted nothing"
            : null);
        RequireUnchanged(data, "eviction");
        foreach (var machine in _cluster.Machines)
            machine.RestoreMemory();

        static bool HasKeysInMemory(Shard shard) => shard.Versions.KeyCount > 0;
    }

    /// <summary>In a shared store, a deletion that failed or an owner that was fenced leaves files for the next owner.</summary>
    private void AuditRestart(List<Row> data)
    {
        var runFiles = new RunFileAudit(_cluster);
        if (_world.Scenario.Shape == Shape.OneNode)
            WaitFor(() => runFiles.Missing() ?? runFiles.Leaked(runFiles.OnDisk()));

        var before = runFiles.OnDisk();
        foreach (var machine in _cluster.Machines)
            _world.Dice.Pick(machine.Crash, machine.Stop)();
        RequireUnchanged(data, "a restart");
        WaitFor(() => _cluster.Outage ?? runFiles.Missing() ?? runFiles.Leaked(before));
    }

    private void RequireUnchanged(List<Row> data, string by)
    {
        WaitFor(() => _cluster.Outage);
        var (again, readAt) = ReadEverything();
        data.RemoveAll(row => !row.IsLiveAt(readAt.Nanoseconds));
        if (!again.SequenceEqual(data))
        {
            var (lost, brought) = (string.Join(' ', data.Except(again)), string.Join(' ', again.Except(data)));
            throw new Violation($"{by} has lost [{lost}] and brought [{brought}]");
        }
    }

    private void AuditWaits(Lineage lineage, Timestamp readAt)
    {
        var open = _clients.Watches.SelectMany(watches => watches.OpenWaits);
        foreach (var wait in open.ToList())
        {
            if (wait.Due(lineage, readAt) is { } change)
                WaitFor(() => open.Contains(wait) ? $"{wait} has missed {change}" : null);
        }

        _history.Waits.ForEach(wait => wait.CheckAnswer(_history, lineage, _world.Scenario.Engine.History));
    }

    private Reading ReadEverything()
    {
        Reading? reading = null;
        _clients.Start(Timeout / 2, async (db, _) =>
        {
            while (reading is null)
                reading = await TryReadEverythingAsync(db);
        });
        WaitFor(UnfinishedClient);
        return reading!;
    }

    /// <summary>
    /// Null if the snapshot was lost to silence. A run's limits are far shorter than the time between a client's pings, and what
    /// is left of a stalled clock, a pause or a partition can hold up one step for longer than they allow. Its history
    /// may also be shorter than the time in which a far region hears of a node that has just started.
    /// </summary>
    private async Task<Reading?> TryReadEverythingAsync(K2Client db)
    {
        var (start, engine) = (_world.Now, _world.Scenario.Engine);
        var isUnheard = _world.Scenario.Geography.Regions > 1
            && _cluster.Machines.Any(machine => start - machine.StartedAt < engine.CoordinatorSilence);
        try
        {
            // With small pages, it may take longer than a transaction may live.
            await using var snapshot = await db.BeginReadAsync(ReadOptions.Pinned);
            return new Reading(await Script.RowsOf(snapshot.ScanWithExpiryAsync(KeyRange.All)).ToListAsync(), snapshot.Timestamp);
        }
        catch (K2Exception lost) when (lost.Code == ErrorCode.Expired && (isUnheard || _world.Now - start > engine.Lifetime))
        {
            return null;
        }
    }

    private string? UnfinishedClient() => _clients.IsIdle ? null : "a client has not finished";

    /// <summary>A commit that a client sent long ago may still be on its way.</summary>
    private string? Unsettled() => _clients.HasRequestsInFlight ? "a request is still in flight" : _inspector.Unfinished();

    private string? LaggingFeed(Timestamp due) =>
        _clients.Watches.Select(watches => watches.Behind(due)).FirstOrDefault(behind => behind is not null) is { } consumer
            ? $"{consumer} has not reached {due}"
            : null;

    private void WaitFor(Func<string?> obstacle)
    {
        var deadline = _world.Now + Timeout;
        while (obstacle() is { } left)
        {
            if (_world.Now > deadline)
                throw new Violation($"long after the last fault, {left}");
            _world.Scheduler.RunFor(_world.Scenario.Tick);
        }
    }

    private sealed record Reading(List<Row> Rows, Timestamp Timestamp);
}
