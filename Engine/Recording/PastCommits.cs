using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Commits that every participant has finalized, but in a later epoch. A replica that is still in between holds their intents and
/// asks about them, and must not be told that they never committed. Each participant's last few seconds of them stay for good: if
/// its region is lost, its replicas stop there, and are read long afterwards to save its data.
/// </summary>
internal sealed class PastCommits(EngineSettings settings)
{
    private readonly Dictionary<ushort, Lane> _byParticipant = [];

    public IEnumerable<PastCommitRecord> All =>
        from lane in _byParticipant
        from past in lane.Value.ByAge.UnorderedItems
        select new PastCommitRecord(past.Element, lane.Key, lane.Value.Epochs[past.Element], FinalizedIn: past.Priority);

    /// <summary>Most are finalized in the epoch that they commit in, so that no view finds them in between.</summary>
    public void Add(in PastCommitRecord commit)
    {
        if (commit.FinalizedIn <= Math.Max(commit.Transaction.Nanoseconds, commit.Epoch))
            return;

        var lane = CollectionsMarshal.GetValueRefOrAddDefault(_byParticipant, commit.Participant, out _) ??= new Lane();
        if (!lane.Epochs.TryAdd(commit.Transaction, commit.Epoch))
            return;
        lane.ByAge.Enqueue(commit.Transaction, commit.FinalizedIn);
        lane.Latest = Math.Max(lane.Latest, commit.FinalizedIn);
    }

    public bool TryFind(Timestamp transaction, ushort participant, out long epoch)
    {
        epoch = 0;
        return _byParticipant.TryGetValue(participant, out var lane) && lane.Epochs.TryGetValue(transaction, out epoch);
    }

    /// <summary>Whether it still has every commit that this participant could hold an intent of, in that view.</summary>
    public bool Covers(long view, ushort participant, Watermarks watermarks) =>
        !_byParticipant.TryGetValue(participant, out var lane) || view >= FloorOf(lane, watermarks);

    public void ForgetOld(Watermarks watermarks)
    {
        foreach (var lane in _byParticipant.Values)
        {
            while (lane.ByAge.TryPeek(out _, out var finalizedIn) && finalizedIn < FloorOf(lane, watermarks))
                lane.Epochs.Remove(lane.ByAge.Dequeue());
        }
    }

    /// <summary>It never falls, and checkpoints hold all that it rests on. A pin cannot hold it back for long.</summary>
    private long FloorOf(Lane lane, Watermarks watermarks) => Math.Min(
        lane.Latest - settings.PastCommitWindow, Math.Max(watermarks.CollectionPoint, watermarks.LowWater - Duration.Minute));

    private sealed class Lane
    {
        public Dictionary<Timestamp, long> Epochs { get; } = [];

        /// <summary>By the epoch that they were finalized in, which late messages report out of order.</summary>
        public PriorityQueue<Timestamp, long> ByAge { get; } = new();

        public long Latest { get; set; }
    }
}
