using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

internal enum NameState
{
    /// <summary>It has not committed, and still may.</summary>
    Fresh,

    /// <summary>It is fresh, but on a new lane, and the recorder has no room for another.</summary>
    NoRoom,

    /// <summary>It is fresh, but on a new lane, and its client has its share of them.</summary>
    OverShare,

    Committed,

    /// <summary>It was settled as not committed.</summary>
    Refused,

    /// <summary>Its lane has moved on, or it is older than the window. It cannot commit, but it may have.</summary>
    Forgotten,
}

/// <summary>
/// Sees to it that a name commits at most once, and remembers whether it did, for a client that has lost its reply. A client
/// sends one commit at a time on each of its lanes, so only the last answer of each lane is kept.
/// </summary>
internal sealed class Names(EngineSettings settings)
{
    private readonly Dictionary<Lane, Answer> _answers = [];
    private readonly Dictionary<ulong, int> _lanesByClient = [];

    // Each lane is here once, with the time at which it was last known to be in use.
    private readonly Queue<(Lane Lane, long NamedAt)> _byAge = new();

    public int Count => _answers.Count;

    public IEnumerable<AnswerRecord> All =>
        from pair in _answers
        let name = new CommitName(pair.Key.Client, pair.Key.Number, pair.Value.Sequence, pair.Value.NamedAt)
        select new AnswerRecord(name, pair.Value.CommittedAt);

    public NameState LookUp(in CommitName name, long lowWater, out Timestamp committedAt)
    {
        committedAt = default;
        var isKnown = _answers.TryGetValue(new Lane(name.Client, name.Lane), out var answer);
        if (isKnown && name.Sequence == answer.Sequence)
        {
            committedAt = answer.CommittedAt;
            return committedAt == default ? NameState.Refused : NameState.Committed;
        }

        if ((isKnown && name.Sequence < answer.Sequence) || IsOutsideWindow(name.NamedAt, lowWater))
            return NameState.Forgotten;
        return isKnown || FairShare.HasPlaceFor(_lanesByClient.GetValueOrDefault(name.Client), Count, settings.LanesPerShard)
            ? NameState.Fresh
            : Count < settings.LanesPerShard ? NameState.OverShare : NameState.NoRoom;
    }

    /// <summary>Keeps a name's answer: its commit's timestamp, or zero for "not committed".</summary>
    public void Record(in CommitName name, Timestamp committedAt)
    {
        var lane = new Lane(name.Client, name.Lane);
        ref var answer = ref CollectionsMarshal.GetValueRefOrAddDefault(_answers, lane, out var isKnown);
        if (!isKnown)
        {
            _byAge.Enqueue((lane, name.NamedAt));
            CollectionsMarshal.GetValueRefOrAddDefault(_lanesByClient, name.Client, out _)++;
        }

        // The lane must outlast the window of every name that it has answered, whichever way the client's estimates have moved.
        if (!isKnown || name.Sequence > answer.Sequence)
            answer = new Answer(name.Sequence, committedAt, Math.Max(name.NamedAt, answer.NamedAt));
    }

    public void ForgetSilentLanes(long lowWater)
    {
        Invariant.Require(_byAge.Count == _answers.Count, "a lane would never be forgotten");
        for (var left = settings.Slice; left > 0 && _byAge.TryPeek(out var oldest); left--)
        {
            if (!IsOutsideWindow(oldest.NamedAt, lowWater))
                return;

            _byAge.Dequeue();
            var namedAt = _answers[oldest.Lane].NamedAt;
            if (IsOutsideWindow(namedAt, lowWater))
            {
                settings.Note(RareBranch.LaneForgotten);
                _answers.Remove(oldest.Lane);
                if (--_lanesByClient[oldest.Lane.Client] == 0)
                    _lanesByClient.Remove(oldest.Lane.Client);
            }
            else
            {
                _byAge.Enqueue((oldest.Lane, namedAt));
            }
        }
    }

    // Measured against the low-water mark because that never falls: a name that is forgotten can never look fresh again.
    private bool IsOutsideWindow(long namedAt, long lowWater) => namedAt < lowWater - settings.NameWindow;

    public readonly struct ReadOnly(Names names)
    {
        /// <summary>How many lanes are remembered.</summary>
        public int Count => names.Count;

        public IEnumerable<AnswerRecord> All => names.All;

        public NameState LookUp(in CommitName name, long lowWater, out Timestamp committedAt) =>
            names.LookUp(name, lowWater, out committedAt);
    }

    private readonly record struct Lane(ulong Client, uint Number);

    private readonly record struct Answer(uint Sequence, Timestamp CommittedAt, long NamedAt);
}
