using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Simulator;

internal enum Shape
{
    /// <summary>One process with one disk, as the server runs. Unless it has oracles, its own clock defines time.</summary>
    OneNode,

    /// <summary>
    /// Nodes in regions, with their logs in shared storage, and clocks that know true time only within an interval.
    /// </summary>
    Cluster,
}

/// <summary>The chances of each fault, for one message between cores.</summary>
internal readonly record struct MessageRates(double Loss, double Late, double Repeat);

/// <summary>The sizes, limits and rates of one run. Durations are multiples of its tick, so that they fit one another.</summary>
internal sealed class Scenario
{
    /// <summary>In ticks. A history that is longer than this is longer than the run.</summary>
    public const int ShortHistory = 24;

    private const int KiB = 1024, FewTransactions = 6;

    private readonly MessageRates _rates;
    private readonly long _lease;

    // One kind of message fares far worse than the rest, so that a protocol can be stuck at one step while all else moves on.
    private readonly MessageKind _cursed;
    private readonly MessageRates _cursedRates;

    public Scenario(Dice dice, bool hasOracles, Action<RareBranch> onRareBranch)
    {
        Shape = dice.Pick(Shape.OneNode, Shape.Cluster, Shape.Cluster);
        Tick = dice.Between(2, 8) * Duration.Millisecond;
        Geography = new Geography(dice, Shape, Tick);
        Length = dice.Between(30, 100) * (Tick + Geography.Span + (Geography.Epoch / 4));
        Latency = dice.Scale(Tick / 100, Tick / 6);
        DiskDelay = dice.Scale(Tick / 100, Tick / 4);
        ClockError = dice.Scale(Tick / 16, 2 * Tick);

        _rates = new(dice.Pick(0, 0, 0, 0.003, 0.03), dice.Pick(0, 0, 0.003, 0.03), dice.Pick(0, 0.01, 0.05, 0.2));
        var anyKind = dice.Pick<MessageKind>(Enum.GetValues<MessageKind>());
        _cursed = dice.Pick(anyKind, MessageKind.Execute, MessageKind.RunBatch, MessageKind.Finalize);
        if (Geography.Epoch > 0 && dice.OneIn(4))
            _cursed = dice.Pick(MessageKind.Shipment, MessageKind.Follow, MessageKind.StatusQuery, MessageKind.StatusReply);
        else if (dice.OneIn(10))
            _cursed = dice.Pick(MessageKind.WatchRange, MessageKind.Changed, MessageKind.ReadChanges, MessageKind.ChangePage);
        _cursedRates = dice.Pick(_rates, _rates with { Repeat = 0.8 }, new(0.3, 0, 0.3), new(0, 0.3, 0.3));
        if (_cursed is not (MessageKind.Execute or MessageKind.RunBatch) && dice.OneIn(2))
            _cursedRates = new(0.6, 0.6, 0.3);
        KeepsOrder = dice.OneIn(3);
        SlowFrameRate = dice.Pick(0, 0.002, 0.02);
        BreakRate = dice.Pick(0, 0.002, 0.01, 0.03);
        StrayRate = dice.Pick(0, 0.05, 0.3);

        Engine = DrawEngineSettings(dice) with { OnRareBranch = onRareBranch };
        Log = DrawLogSettings(dice);
        if (Shape == Shape.Cluster)
        {
            // A cluster needs a while to form.
            _lease = dice.Between(2, 6) * Tick;
            Length += 4 * Tick;
        }

        if (hasOracles)
        {
            // Room for a round trip to an oracle, and for a batch.
            Engine = Engine with { MaxClockWidth = Engine.MaxClockWidth + (3 * Latency) };
            Issuer = DrawIssuerSettings(dice);
        }
    }

    public Shape Shape { get; }

    public Geography Geography { get; }

    public long Tick { get; }

    /// <summary>How long the faults go on.</summary>
    public long Length { get; }

    public long Latency { get; }

    public long DiskDelay { get; }

    /// <summary>The furthest that either end of a clock's interval lies from true time.</summary>
    public long ClockError { get; }

    /// <summary>Whether messages between two cores arrive in order, unless they are late or repeated.</summary>
    public bool KeepsOrder { get; }

    public double SlowFrameRate { get; }

    /// <summary>The chance that a client's connection breaks just as a frame is sent.</summary>
    public double BreakRate { get; }

    /// <summary>The chance that a batch arrives only after its client has given up on the connection.</summary>
    public double StrayRate { get; }

    public EngineSettings Engine { get; }

    public LogSettings Log { get; }

    /// <summary>Null unless the cores get their time from oracles.</summary>
    public IssuerSettings? Issuer { get; }

    /// <summary>Whether timestamps are meant to be in true time, and not in a node's own.</summary>
    public bool HasTrueTime => Issuer is not null || Shape == Shape.Cluster;

    public bool HasRoomForFewTransactions => Engine.TransactionsPerCore == FewTransactions;

    public bool HasShortHistory => Engine.History <= ShortHistory * Tick;

    public MessageRates RatesFor(MessageKind kind) => kind == _cursed ? _cursedRates : _rates;

    public PlacementSettings PlacementOf(Member member, Layout file) => new(
        "simulated", file, $"{Geography.Epoch}ns", member.Name, member.Region, member.Cores, _lease,
        Engine.LogTimeout)
    {
        Timings = new()
        {
            PollInterval = Tick,
            JoinRetry = Tick / 4,
            EtcdRetry = new(_lease / 16, _lease / 2),
            TrialInterval = 16 * Tick,
            TrialRetry = 4 * Tick,
            TakeoverRetry = new(Tick / 4, 2 * Tick),
            DamageRetry = new(Tick, 8 * Tick),
            Unfitness = new(2 * Tick, 12 * Tick),
        },
    };

    public override string ToString() =>
        $"{Shape}, {Geography}, latency {Latency}, clock error {ClockError}, lease {_lease}, {Engine}, {Log}, {Issuer}";

    private EngineSettings DrawEngineSettings(Dice dice)
    {
        var usual = new EngineSettings();
        var resend = dice.Between(1, 3) * Tick;
        return new EngineSettings
        {
            TickInterval = Tick,
            ResendInterval = resend,
            CoordinatorSilence = (dice.Between(3, 6) * resend) + (2 * Geography.Span),
            LogTimeout = Shape == Shape.Cluster ? dice.Scale(2, 16) * Tick : Duration.Never,
            WatchRenewal = dice.Between(2, 4) * resend,
            ClientSilence = dice.Between(4, 20) * Tick,
            Lifetime = (dice.Scale(8, 48) * Tick) + resend + (2 * ClockError) + (32 * Geography.Span)
                + (2 * Geography.Epoch),
            History = dice.OneIn(3) ? usual.History : dice.Scale(1, ShortHistory) * Tick,
            RecentHistory = dice.Pick(0, 1, 4, 24) * Tick,
            CacheBytes = dice.Pick(0, 256, KiB, 4 * KiB, usual.CacheBytes),
            WriteBufferBytes = dice.Pick(64, 512, 4 * KiB),
            ThrottledBytesPerSecond = dice.Pick(256 * KiB, usual.ThrottledBytesPerSecond),
            ExpiryWindowTicks = dice.Pick(2, 8, usual.ExpiryWindowTicks),
            CachedRanges = dice.Pick(1, 4, usual.CachedRanges),
            PastCommitWindow = dice.Scale(1, 24) * Tick,
            NameWindow = (dice.Scale(8, 48) * Tick) + (8 * (ClockError + Geography.Span)),
            HorizonLead = dice.OneIn(4) ? Latency : dice.Scale(Tick / 2, 8 * Tick),
            MaxClockWidth = (dice.Pick(1, 2, 2, 4) * ClockError) + Duration.Microsecond,
            TransactionBytes = dice.Pick(4 * KiB, usual.TransactionBytes, usual.TransactionBytes),
            BatchAttempts = dice.Pick(1, 2, usual.BatchAttempts),
            TransactionsPerCore = dice.Pick(FewTransactions, usual.TransactionsPerCore, usual.TransactionsPerCore),
            CoordinatorBytes = dice.Pick(0, usual.CoordinatorBytes),
            ClientBacklogBytes = dice.Pick(0, usual.ClientBacklogBytes),
            HeldMessageBytes = dice.Pick(256, usual.HeldMessageBytes, usual.HeldMessageBytes),
            PageBytes = dice.Pick(48, 512, usual.PageBytes),
            Slice = dice.Pick(2, 5, 16, usual.Slice),
            CountSlices = dice.Pick(1, 2, usual.CountSlices),
            SkipSpacing = dice.Pick(1, 2, 4),
            EvaluatedBytes = dice.Pick(96, usual.EvaluatedBytes, usual.EvaluatedBytes),
            LeastReclaimedBytes = dice.Pick(1, 1, usual.LeastReclaimedBytes),
            AbsenceMarks = dice.Pick(1, 4, 1024, 1024),
            CoarseMarks = dice.Pick(2, 8, usual.CoarseMarks),
            DeletedRangeBytes = dice.Pick(512, usual.DeletedRangeBytes),
            RangeMarksPerPage = dice.Pick(1, 4, usual.RangeMarksPerPage),
            LanesPerShard = dice.OneIn(8) ? 3 : usual.LanesPerShard,
            AbortsPerShard = dice.Pick(2, usual.AbortsPerShard),
            ShipmentBytes = dice.Pick(64, 256, 4 * KiB),
            ShippingWindowBytes = dice.Pick(KiB, 4 * KiB, usual.ShippingWindowBytes),
            ShippingTailBytes = dice.Pick(2 * KiB, 8 * KiB, usual.ShippingTailBytes),
        };
    }

    private IssuerSettings DrawIssuerSettings(Dice dice) => new()
    {
        Kind = dice.Pick(IssuerKind.Sliding, IssuerKind.Sliding, IssuerKind.Batch, IssuerKind.Strawman),
        BatchTtl = dice.Pick(Latency / 2, Latency),
        MaxWidth = Engine.MaxClockWidth,
        Timeout = dice.Between(2, 6) * Tick,
        BusyRefresh = dice.Between(1, 4) * Tick,
        IdleRefresh = 8 * Tick,
        CheckInterval = dice.Between(8, 16) * Tick,
        RetryInterval = Tick / 2,
        ReplyTimeout = 2 * Tick,
    };

    private LogSettings DrawLogSettings(Dice dice) => new()
    {
        BlockBytes = dice.Pick(512, 512, KiB),
        FrameBytes = dice.Pick(1, 2, 16) * KiB,
        SmallestSegmentBytes = dice.Pick(2, 8) * KiB,
        LargestSegmentBytes = dice.Pick(8, 32) * KiB,
        ReserveBytes = dice.Pick(8, 32) * KiB,
        HeadroomBytes = dice.Pick(2, 8) * KiB,
        BacklogBytes = dice.Pick(2, 16, 64) * KiB,
        BackgroundWriteBytes = dice.Pick(512, 512, 8 * KiB),
        CheckpointFloorBytes = dice.Pick(1, 4, 8, 32) * KiB,
        SealDelay = dice.Scale(Tick, 16 * Tick),
        SpaceRetryDelay = dice.Between(1, 3) * Tick,
        CheckpointRetryDelay = dice.Between(2, 10) * Tick,
        SpareLifetime = dice.Scale(2 * Tick, 64 * Tick),
        SweepDelay = dice.Scale(Tick / 4, 8 * Tick),
        ReusesSegments = Shape == Shape.OneNode || dice.OneIn(2),
        RunBlockBytes = dice.Pick(1, 128, KiB),
        RunPartitionBytes = dice.Pick(128, 512, 4 * KiB),
        SmallestRunFileBytes = dice.Pick(256, 2 * KiB, 16 * KiB),
        RunsPerTier = dice.Pick(2, 3, 4),
        RunReaders = dice.Pick(1, 3),
        CompactionStepBytes = dice.Pick(256, 64 * KiB),
        CompactionInterval = dice.Between(1, 4) * Tick,
        CompactionRest = dice.Between(4, 16) * Tick,
        HistoryBytes = dice.OneIn(5) ? dice.Pick(0, 512) : long.MaxValue,
        ScrubPause = dice.Pick(Tick / 8, Tick),
        ScrubInterval = 64 * Tick,
    };
}
