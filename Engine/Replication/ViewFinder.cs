using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// Finds what a view holds of each key of one read. It goes on past intents that are in doubt, so that a scan asks about all of
/// them at once.
/// </summary>
internal sealed class ViewFinder(Shard shard, CoreContext context)
{
    private readonly VersionIndex _index = shard.Streams.Index;

    /// <summary>One of the transactions that were asked about. If there is any, the results so far are void.</summary>
    public Participant? Doubt { get; private set; }

    public bool HasExpired { get; private set; }

    public void Reset() => (Doubt, HasExpired) = (null, false);

    /// <summary>Null if the view has no version of the key.</summary>
    public Entry Find(WriteStream stream, in ReadRequest request)
    {
        var entry = _index.Newest(stream);
        while (!entry.IsNull && !(entry.Timestamp < request.Below && IsInView(entry, request.View)))
            entry = _index.Older(entry);
        return entry;
    }

    private bool IsInView(Entry entry, long view)
    {
        if (entry.Kind != EntryKind.Intent)
            return entry.Kind == EntryKind.Version && Epochs.Of(entry) < view;

        // A recorder's own intents are finalized by the commit record itself, which has yet to come.
        var holder = shard.Participants.HolderOf(entry);
        if (holder.CommittedIn is { } epoch)
            return epoch < view;
        if (holder.Recorder == shard.Id || view <= holder.OutOfViewsThrough)
            return false;

        HasExpired |= view <= holder.ExpiredThrough;
        Doubt = holder;
        if (holder.AskedView != view && !HasExpired)
        {
            (holder.AskedView, holder.AskedAt) = (view, context.Uptime);
            var recorder = context.Map.NearestHolderOf(holder.Recorder, context.Region);
            var envelope = new Envelope(MessageKind.StatusQuery, holder.Recorder, holder.Transaction);
            context.Outbox.ToCore(recorder, envelope, new StatusQuery(context.Core, shard.Id, view));
        }

        return false;
    }
}
