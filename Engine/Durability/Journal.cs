using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

internal enum MilestoneKind : byte
{
    Horizon,
    Intents,
    Commit,
    Finalization,
    Abort,
    Settlement,
}

/// <summary>Something to be said or done once all that has been logged so far is durable.</summary>
internal readonly record struct Milestone(MilestoneKind Kind, Timestamp Transaction)
{
    public ushort Recorder { get; init; }

    public ReturnAddress ReplyTo { get; init; }

    public Timestamp Answer { get; init; }
}

/// <summary>A shard's log, and those who wait for it. It asks for a flush only when somebody is in a hurry.</summary>
internal sealed class Journal(Shard shard)
{
    private readonly IShardLog _log = shard.Log;
    private readonly RecordWriter _records = new(shard.Log.Append);
    private readonly Queue<(long Position, Milestone Milestone)> _waiting = new();
    private long _wantedThrough;

    public bool IsAllDurable => IsDurable(_log.End);

    public bool IsAwaited => !IsDurable(_wantedThrough);

    public bool IsDurable(long position) => position <= _log.Durable;

    /// <summary>Writes are pipelined: they head for the disk at once, so that the commit finds them there.</summary>
    public void LogIntents(Participant participant, ReadOnlySpan<byte> writes)
    {
        _records.Intents(participant, writes);
        participant.IsLogged = true;
        participant.LoggedThrough = _log.End;
        Hasten();
    }

    public void LogCommit(Decision decision, ReadOnlySpan<byte> writes) => _records.Commit(decision, writes);

    /// <summary>Returns the position after the record.</summary>
    public long LogOutcome(Timestamp transaction, bool isCommitted)
    {
        _records.Event(isCommitted ? RecordKind.Finalized : RecordKind.Aborted, transaction);
        return _log.End;
    }

    public void LogForgotten(Timestamp transaction) => _records.Event(RecordKind.Forgotten, transaction);

    public void LogAnswer(in CommitName name, Timestamp committedAt) => _records.Answer(name, committedAt);

    public void LogHorizon(long horizon, Watermarks watermarks) => _records.Horizon(horizon, watermarks);

    public void Await(in Milestone milestone)
    {
        AwaitAtLeisure(milestone);
        Hasten();
    }

    /// <summary>Waits for whichever flush comes next, without asking for one.</summary>
    public void AwaitAtLeisure(in Milestone milestone) => _waiting.Enqueue((_log.End, milestone));

    public void Hasten() => _wantedThrough = _log.End;

    public void Flush()
    {
        if (IsAwaited)
            _log.Flush();
    }

    public bool TryTakeReached(out Milestone milestone)
    {
        var isReached = _waiting.TryPeek(out var next) && IsDurable(next.Position);
        milestone = isReached ? _waiting.Dequeue().Milestone : default;
        return isReached;
    }
}
