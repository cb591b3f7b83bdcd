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
    private readonly Dictionary<ushort, History> _byParticipant = [];

    public IEnumerable<PastCommitRecord> All =>
        from history in _byParticipant
        from past in history.Value.ByAge.UnorderedItems
        select new PastCommitRecord(past.Element, history.Key, history.Value.Epochs[past.Element], FinalizedIn: past.Priority);

    /// <summary>Most commits are finalized in their own epoch. No view finds those in between, so they are not kept.</summary>
    public void Add(in PastCommitRecord commit)
    {
        if (commit.FinalizedIn <= Math.Max(commit.Transaction.Nanoseconds, commit.Epoch))
            return;

        var history = CollectionsMarshal.GetValueRefOrAddDefault(_byParticipant, commit.Participant, out _) ??= new History();
        if (!history.Epochs.TryAdd(commit.Transaction, commit.Epoch))
            return;
        history.ByAge.Enqueue(commit.Transaction, commit.FinalizedIn);
        history.Latest = Math.Max(history.Latest, commit.FinalizedIn);
    }

    public bool TryFind(Timestamp transaction, ushort participant, out long epoch)
    {
        epoch = 0;
        return _byParticipant.TryGetValue(participant, out var history) && history.Epochs.TryGetValue(transaction, out epoch);
    }

    /// <summary>Whether it still has every commit that this participant could hold an intent of, in that view.</summary>
    public bool Covers(long view, ushort participant, Watermarks watermarks) =>
        !_byParticipant.TryGetValue(participant, out var history) || view >= FloorOf(history, watermarks);

    public void ForgetOld(Watermarks watermarks)
    {
        foreach (var history in _byParticipant.Values)
        {
            Invariant.Require(history.ByAge.Count == history.Epochs.Count, "a past commit would never be forgotten");
            while (history.ByAge.TryPeek(out _, out var finalizedIn) && finalizedIn < FloorOf(history, watermarks))
                history.Epochs.Remove(history.ByAge.Dequeue());
        }
    }

    /// <summary>
    /// The oldest view that can still be answered for. It never falls, even in a restart, since checkpoints hold all that it is
    /// worked out from. A pinned snapshot holds it back for a minute at most.
    /// </summary>
    private long FloorOf(History history, Watermarks watermarks) => Math.Min(
        history.Latest - settings.PastCommitWindow, Math.Max(watermarks.CollectionPoint, watermarks.LowWater - Duration.Minute));

    public readonly struct ReadOnly(PastCommits commits)
    {
        public IEnumerable<PastCommitRecord> All => commits.All;

        public bool TryFind(Timestamp transaction, ushort participant, out long epoch) =>
            commits.TryFind(transaction, participant, out epoch);

        /// <inheritdoc cref="PastCommits.Covers"/>
        public bool Covers(long view, ushort participant, Watermarks watermarks) => commits.Covers(view, participant, watermarks);
    }

    /// <summary>One participant's past commits.</summary>
    private sealed class History
    {
        public Dictionary<Timestamp, long> Epochs { get; } = [];

        /// <summary>By the epoch that they were finalized in, which late messages report out of order.</summary>
        public PriorityQueue<Timestamp, long> ByAge { get; } = new();

        public long Latest { get; set; }
    }
}
