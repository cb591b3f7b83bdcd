using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>How much of a log tail has been sent to a replica, and how much of that it has taken.</summary>
internal sealed class Window
{
    public long Sent { get; set; }

    public long Taken { get; private set; }

    public void Acknowledge(long position, bool rewinds) =>
        (Taken, Sent) = (position, rewinds ? position : Math.Max(Sent, position));
}

/// <summary>
/// Sends a primary's durable records to its replicas. It sends only so much ahead of what each has taken, and repeats nothing
/// unless asked, so a replica that is slow or frozen costs nothing. One that falls behind the log's tail gets a seed.
/// </summary>
internal sealed class Shipper(Shard shard, LogTail tail, CoreContext context) : IDisposable
{
    private readonly EngineSettings _settings = context.Settings;
    private readonly Packer _packer = new(context.Budget);
    private readonly Feed[] _feeds = [.. context.Layout.SpanOf(shard.Id).Replicas.Select(region => new Feed(region))];

    // Readers wait for the records up to the last cut. Those after it go once they fill a shipment.
    private long _awaitedThrough = shard.Log.Durable;

    // A replica would splice two seeds of one number, so each owner counts from a random one. Clocks can repeat themselves.
    private long _lastSeed = (long)(shard.HashSeed >> 2);

    public bool HasWork => Array.Exists(_feeds, feed => feed.Seed?.HasWork == true);

    public void OnCutDurable() => _awaitedThrough = shard.Log.Durable;

    public void OnFollow(in Follow follow)
    {
        foreach (var feed in _feeds)
        {
            var isHolder = feed.Region == follow.Region && follow.Core == context.Map.HolderOf(shard.Id, feed.Region);
            if (isHolder && follow.SentAt >= feed.FollowedAt && shard.Cuts.Whole > 0)
                OnFollow(feed, follow);
        }
    }

    public void Poll()
    {
        var wantedFrom = long.MaxValue;
        foreach (var feed in _feeds)
        {
            feed.Seed?.Poll();
            if (feed.Seed is { } seed && seed.Base <= shard.Log.Durable)
                ShipSeed(feed, seed);
            if (feed.IsFollowing && feed.Seed is null or { IsHeadTaken: true })
                ShipLog(feed);
            if (!context.IsTimeToResend(feed.MovedAt))
                wantedFrom = Math.Min(wantedFrom, feed.IsFollowing ? feed.Log.Taken : feed.Seed?.Base ?? wantedFrom);
        }

        tail.Trim(wantedFrom, shard.Log.Durable);
    }

    /// <summary>A seed holds deletions back, so one that nobody is taking is given up.</summary>
    public void Tick()
    {
        foreach (var feed in _feeds)
        {
            if (feed.Seed is not null && context.HasElapsed(_settings.Timeout, since: feed.HeardAt))
            {
                feed.EndSeed();
                feed.IsFollowing = false;
            }
        }
    }

    public void Dispose()
    {
        Array.ForEach(_feeds, feed => feed.EndSeed());
        _packer.Dispose();
    }

    private void OnFollow(Feed feed, in Follow follow)
    {
        var rewinds = follow.Rewinds || follow.Core != feed.Core;
        var isTakingSeed = follow.Seed != 0 && follow.Seed == feed.Seed?.Id;
        var wasFollowing = feed.IsFollowing;
        (feed.Core, feed.FollowedAt, feed.HeardAt) = (follow.Core, follow.SentAt, context.Uptime);
        var isThisLog = follow.FirstCut == 0 || follow.FirstCut == shard.Cuts.First;
        if (follow.Position > feed.Log.Taken || follow.SeedPosition > feed.Seed?.Window.Taken)
            feed.MovedAt = context.Uptime;
        feed.IsFollowing = isThisLog && follow.Position >= tail.Start && (follow.Seed == 0 || isTakingSeed);
        if (feed.IsFollowing)
        {
            feed.Log.Acknowledge(follow.Position, rewinds || !wasFollowing);
            if (!isTakingSeed)
                feed.EndSeed();
            else if (follow.SeedPosition >= feed.Seed!.Window.Taken)
                feed.Seed.Window.Acknowledge(follow.SeedPosition, rewinds);
            return;
        }

        if (feed.Seed is not { Window.Taken: 0 } offered || offered.Base < tail.Start)
        {
            // The replica asks again on its next tick.
            if (!Snapshot.HasRoomToBegin(shard, context.Budget))
                return;

            _settings.Note(RareBranch.SeedBegun);
            feed.EndSeed();
            feed.Seed = new Seed(++_lastSeed, shard, context);
            feed.MovedAt = context.Uptime;
        }

        feed.Seed.Window.Acknowledge(0, rewinds || feed.Seed.Replaces != follow.Position);
        feed.Seed.Replaces = follow.Position;
    }

    private void ShipLog(Feed feed)
    {
        var (window, durable) = (feed.Log, shard.Log.Durable);
        while (window.Sent >= tail.Start && HasRoom(window)
            && (window.Sent < _awaitedThrough || durable - window.Sent >= _settings.ShipmentBytes))
        {
            var records = tail.Read(window.Sent, durable);
            Send(feed, window, new Shipment(window.Sent, records.Length), records);
        }
    }

    private void ShipSeed(Feed feed, Seed seed)
    {
        var (window, tail) = (seed.Window, seed.LogTail);
        while (window.Sent < tail.End && HasRoom(window))
        {
            var records = tail.Read(window.Sent, tail.End);
            var isLast = seed.IsFinished && window.Sent + records.Length == tail.End;
            var shipment = new Shipment(window.Sent, records.Length, seed.Id, seed.Base, seed.HeadEnd, seed.Replaces, isLast);
            Send(feed, window, shipment, records);
        }
    }

    private bool HasRoom(Window window) => window.Sent - window.Taken < _settings.ShippingWindowBytes;

    private void Send(Feed feed, Window window, in Shipment shipment, ReadOnlySpan<byte> records)
    {
        var packed = _packer.Pack(records, isLinkSlow: window.Sent - window.Taken > _settings.ShippingWindowBytes * 3 / 4);
        var envelope = shipment.EnvelopeFor(shard.Id, packed);
        packed.CopyTo(context.Outbox.ToCore(feed.Core, envelope, shipment, packed.Length));
        window.Sent += records.Length;
    }

    /// <summary>What the primary knows of one region's replica.</summary>
    private sealed class Feed(int region)
    {
        public int Region => region;

        public ushort Core { get; set; } = CoreId.None;

        /// <summary>The time on its last <see cref="Follow"/>.</summary>
        public long FollowedAt { get; set; }

        public long HeardAt { get; set; }

        /// <summary>When it last took anything.</summary>
        public long MovedAt { get; set; } = CoreContext.LongAgo;

        public bool IsFollowing { get; set; }

        public Window Log { get; } = new();

        public Seed? Seed { get; set; }

        public void EndSeed()
        {
            Seed?.Dispose();
            Seed = null;
        }
    }
}
