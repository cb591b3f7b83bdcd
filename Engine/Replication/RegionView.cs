using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>A core tells the others of its region the last cut that all its copies have.</summary>
/// <param name="HasReaders">Its clients have read from replicas lately.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Progress(ushort Core, long WholeCut, bool HasReaders);

/// <summary>
/// The newest view that every copy in this region can serve at once. It only picks a stale read's view, and each copy still
/// checks for itself, so an estimate will do.
/// </summary>
internal sealed class RegionView(CoreContext context)
{
    private readonly Dictionary<ushort, (Progress Progress, long HeardAt)> _heard = [];
    private long _announced;
    private long _readAt = CoreContext.LongAgo;
    private long _wholeCut = long.MaxValue;
    private bool _hasReaders;

    /// <summary>Tells the region if this core has moved on, and on a tick in any case.</summary>
    public void Announce(long wholeCut, bool isTick)
    {
        if (wholeCut == _announced && !isTick)
            return;

        _announced = wholeCut;
        var hasReaders = !context.HasElapsed(context.Settings.Lifetime, since: _readAt);
        var progress = new Progress(context.Core, wholeCut, hasReaders);
        var envelope = new Envelope(MessageKind.Progress, 0, default);
        var members = context.Map.Members;
        for (var member = 0; member < members.Count; member++)
        {
            for (var index = 0; index < members[member].Cores && members[member].Region == context.Region; index++)
                context.Outbox.ToCore(CoreId.Of(members[member].Number, index), envelope, progress);
        }
    }

    public void Receive(in Progress progress)
    {
        _heard[progress.Core] = (progress, context.Uptime);
        (_wholeCut, _hasReaders) = (long.MaxValue, false);
        foreach (var (latest, heardAt) in _heard.Values)
        {
            if (!context.IsTimeToResend(heardAt))
                (_wholeCut, _hasReaders) = (Math.Min(_wholeCut, latest.WholeCut), _hasReaders || latest.HasReaders);
        }
    }

    /// <summary>The timestamp for a replica read that began at <paramref name="began"/>.</summary>
    public Timestamp Choose(Timestamp began, long staleness)
    {
        _readAt = context.Uptime;
        if (staleness == 0)
            return began;

        var newest = Math.Min(_wholeCut, Epochs.LastCutBefore(context.Clock.Now.Earliest, context.Layout.Epoch));
        return new Timestamp(Math.Max(newest, Math.Max(began.Nanoseconds - staleness, 1)), 0);
    }

    /// <summary>How far the region's slowest copy is behind, in nanoseconds.</summary>
    public long LagAt(long now) => Math.Max(0, now - Math.Min(_wholeCut, now));

    /// <summary>
    /// While a region is cut off, stale reads elsewhere stay at its last cut, and need the other shards as they were then. That
    /// costs memory, so it is done only where replicas are being read, and for a lifetime at most.
    /// </summary>
    public Watermarks Keep(Watermarks watermarks, long now) => _hasReaders && _wholeCut >= now - context.Settings.Lifetime
        ? watermarks with { CollectionPoint = Math.Min(watermarks.CollectionPoint, _wholeCut) }
        : watermarks;
}
