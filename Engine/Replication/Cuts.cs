using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>How far a copy of a shard has come through the epochs. All are nanoseconds.</summary>
internal sealed class Cuts
{
    /// <summary>The first one that the primary's log ever held. It tells that log from one that was started afresh.</summary>
    public long First { get; set; }

    /// <summary>The last one logged, and so the epoch of whatever is logged now.</summary>
    public long Last { get; set; }

    /// <summary>The last one that is durable. The copy has all that a view up to this one can hold.</summary>
    public long Whole { get; set; }

    /// <summary>Every transaction below it was resolved before the last cut, and no other will ever write there.</summary>
    public long Settled { get; set; }
}

/// <summary>Ends a primary's epochs. A cut may be late but never early, or a fresh read could miss a commit.</summary>
internal sealed class Cutter(Shard shard, Journal journal, CoreContext context)
{
    private readonly long _epochLength = context.Layout.Epoch;
    private long _dueAt;

    /// <summary>One cut at a time is on its way to the disk, so that they do not pile up behind a slow one.</summary>
    public long NextDeadline => _epochLength == 0 || shard.Cuts.Whole < shard.Cuts.Last ? Duration.Never : _dueAt;

    public void Poll(long elapsed)
    {
        if (elapsed < NextDeadline)
            return;

        var now = context.Clock.Now.Earliest;
        var cut = Epochs.LastCutBefore(now, _epochLength);
        _dueAt = elapsed + (cut + _epochLength - now) + (10 * Duration.Microsecond);

        // What is left of a full disk is for decisions and deletes.
        if (cut <= shard.Cuts.Last || shard.Log.Room != DiskRoom.Enough)
            return;

        shard.Cuts.First = shard.Cuts.Last == 0 ? cut : shard.Cuts.First;
        shard.Cuts.Last = cut;
        shard.Cuts.Settled = Math.Max(shard.Cuts.Settled, shard.OldestUnresolved);
        journal.LogCut(shard.Cuts, shard.Watermarks);
        journal.Await(new DurabilityWaiter(WaiterKind.Cut, default) { Epoch = cut });
    }
}
