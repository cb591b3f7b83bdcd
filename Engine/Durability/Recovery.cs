using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// Rebuilds a shard from its records. A checkpoint is written while the shard runs, so the log after it may repeat what it holds:
/// applying a record twice changes nothing.
/// </summary>
internal sealed class Recovery : IRecordSink
{
    private const int KeysPrefetched = 12;

    private readonly Shard _shard;
    private readonly EngineSettings _settings;
    private readonly WriteStreams _streams;
    private readonly Participants _participants;
    private long _horizon;
    private LogTail? _tail;

    public Recovery(Shard shard, EngineSettings settings)
    {
        _shard = shard;
        _settings = settings;
        _streams = shard.Streams;
        _participants = shard.Participants;

        // A record that is still to come may put an older write beneath a deletion, until the log says that none will.
        shard.Collector.HoldDeletions(this, from: long.MinValue);
    }

    /// <summary>So a replay takes no more memory than the writing did. A replica that serves collects in slices.</summary>
    public bool CollectsAsItGoes { get; set; } = true;

    /// <summary>The highest in the records so far.</summary>
    public Watermarks Logged { get; private set; }

    /// <summary>What is replayed from here on is kept for the replicas too, so that they can resume after a failover.</summary>
    public void BeginLog() => _tail = _shard.Tail;

    public void Apply(ReadOnlySpan<byte> record)
    {
        if (_tail is not null)
        {
            record.CopyTo(_tail.Append(record.Length));
            _tail.Trim(wantedFrom: _tail.End, durable: _tail.End);
        }

        try
        {
            Apply(Frame.Take<RecordKind>(ref record), record);
        }
        catch (ArgumentOutOfRangeException cause)
        {
            throw Unreadable("is cut short", cause);
        }
    }

    public void Finish()
    {
        _streams.Marks.StartAt(new Timestamp(Math.Max(_horizon, _shard.Log.Note), 0));
        _shard.Collector.ReleaseDeletions(this);
        _shard.Tail?.EndAt(_shard.Log.End);
        if (_participants.Count > 0)
            _settings.Note(RareBranch.IntentRecovered);
        if (_shard.Decisions.Count > 0)
            _settings.Note(RareBranch.DecisionRecovered);
    }

    private void Apply(RecordKind kind, ReadOnlySpan<byte> body)
    {
        switch (kind)
        {
            case RecordKind.Intents:
                ApplyIntents(Frame.Take<IntentsRecord>(ref body), body);
                break;
            case RecordKind.Commit:
                ApplyCommit(Frame.Take<CommitRecord>(ref body), body);
                break;
            case RecordKind.Finalized:
                var outcome = Frame.Take<OutcomeRecord>(ref body);
                if (_participants.Find(outcome.Transaction) is { } committed)
                    _participants.Commit(committed, outcome.Epoch);
                break;
            case RecordKind.Aborted:
                if (_participants.Find(Frame.Take<Timestamp>(ref body)) is { } aborted)
                    _participants.Abort(aborted);
                break;
            case RecordKind.Forgotten:
                var finalized = Frame.Take<OutcomeRecord>(ref body);
                if (_shard.Decisions.Find(finalized.Transaction) is { } forgotten)
                    _shard.Forget(forgotten, finalized.Epoch);
                break;
            case RecordKind.PastCommit:
                _shard.PastCommits.Add(Frame.Take<PastCommitRecord>(ref body));
                break;
            case RecordKind.Answer:
                var answer = Frame.Take<AnswerRecord>(ref body);
                RecordName(answer.Name, answer.CommittedAt);
                break;
            case RecordKind.Horizon:
                (_horizon, var lowWater, var collectionPoint) = Frame.Take<HorizonRecord>(ref body);

                // A replica may be taking a seed beside these records, so its follower decides instead.
                if (Frame.TryTake(ref body, out long settled) && _shard.Role != ShardRole.Replica)
                    _shard.Collector.HoldDeletions(this, from: settled);
                Raise(new Watermarks(lowWater, collectionPoint));
                break;
            case RecordKind.Cut:
                ApplyCut(Frame.Take<CutRecord>(ref body));
                break;
            case RecordKind.Versions:
                ApplyVersions(body);
                break;
            default:
                throw Unreadable($"is of unknown kind {(int)kind}");
        }
    }

    private void ApplyIntents(in IntentsRecord record, ReadOnlySpan<byte> writes)
    {
        var participant = Write(record.Transaction, writes);
        participant.Recorder = record.Recorder;
        participant.Sequence = record.Sequence;
        participant.OutOfViewsThrough = Math.Max(participant.OutOfViewsThrough, _shard.Cuts.Last);
    }

    private void ApplyCommit(in CommitRecord record, ReadOnlySpan<byte> body)
    {
        var others = MemoryMarshal.Cast<byte, ushort>(body)[..record.Participants];
        if (others.ContainsAnyExceptInRange<ushort>(0, Limits.Shards - 1))
            throw Unreadable("names a shard that cannot exist");

        _participants.Commit(Write(record.Transaction, body[(others.Length * sizeof(ushort))..]), record.Epoch);
        RecordName(record.Name, record.Transaction);
        if (others.IsEmpty || _shard.Decisions.Find(record.Transaction) is not null)
            return;

        var decision = _shard.Decisions.Add(record.Transaction, DecisionStage.Committed, CoreContext.LongAgo);
        decision.Name = record.Name;
        decision.Epoch = record.Epoch;
        decision.Unfinalized = decision.Participants = ShardSet.Of(others);
    }

    private Participant Write(Timestamp transaction, ReadOnlySpan<byte> writes)
    {
        var participant = _participants.Find(transaction)
            ?? _participants.Add(transaction, ParticipantStage.Recovered, CoreContext.LongAgo);
        participant.Coordinator = Push.UnknownCoordinator;
        participant.IsLogged = true;
        _shard.Served = Math.Max(_shard.Served, transaction.Nanoseconds + 1);
        for (var unseen = Prefetch(writes, 0, KeysPrefetched); !writes.IsEmpty; unseen = Prefetch(unseen, 0, keys: 1))
        {
            var write = TakeWrite(ref writes);
            _participants.Write(participant, _streams.Locate(StreamOf(write.Key), transaction), write);
        }

        return participant;
    }

    /// <summary>A replica settles no commits.</summary>
    private void RecordName(in CommitName name, Timestamp committedAt)
    {
        if (_shard.Role != ShardRole.Replica)
            _shard.Names.Record(name, committedAt);
    }

    private void ApplyCut(in CutRecord record)
    {
        var cuts = _shard.Cuts;
        cuts.First = record.FirstCut;
        cuts.Whole = cuts.Last = Math.Max(cuts.Last, record.Cut);
        cuts.Settled = Math.Max(cuts.Settled, record.Settled);

        // A snapshot also holds intents that the log never had, and so never resolves. These have aborted.
        foreach (var participant in _participants)
        {
            if (participant.Transaction.Nanoseconds < record.Settled)
                _participants.Abort(participant);
        }

        Raise(new Watermarks(record.LowWater, record.CollectionPoint));
    }

    private void Raise(Watermarks watermarks)
    {
        Logged = Logged.RaisedTo(watermarks);
        if (!CollectsAsItGoes)
            return;
        _shard.Raise(Logged);
        _shard.Reclaim(int.MaxValue);
        _shard.PastCommits.ForgetOld(_shard.Watermarks);
    }

    private void ApplyVersions(ReadOnlySpan<byte> versions)
    {
        var gap = Unsafe.SizeOf<VersionRecord>();

        // Where the last version went. The next one may belong beneath it.
        Place place = default;
        for (var unseen = Prefetch(versions, gap, KeysPrefetched); !versions.IsEmpty; unseen = Prefetch(unseen, gap, keys: 1))
        {
            var (timestamp, epochTag) = Frame.Take<VersionRecord>(ref versions);
            var version = TakeWrite(ref versions);
            if (!version.Key.IsEmpty || place.Stream.IsNull)
                place = _streams.Top(StreamOf(version.Key));

            // It was still an intent when the checkpoint began. The log, or else its recorder, finalizes it again.
            _streams.Descend(ref place, timestamp);
            if (place.Holds(timestamp))
                continue;

            var isDeletion = version.Kind == OperationKind.Delete;
            place.Entry =
                _streams.Index.Insert(place.Stream, place.Above, timestamp, EntryKind.Version, isDeletion, version.Operand);
            place.Entry.Tag = epochTag;
            _shard.Served = Math.Max(_shard.Served, timestamp.Nanoseconds + 1);
            _shard.Collector.OnCommitted(place);
        }
    }

    /// <summary>Announces the keys of the first few writes, each of which follows a gap, and returns the rest.</summary>
    private ReadOnlySpan<byte> Prefetch(ReadOnlySpan<byte> writes, int gap, int keys)
    {
        for (; keys > 0 && writes.Length > gap && Operation.TryRead(writes[gap..], out var write); keys--)
        {
            _streams.Index.Prefetch(_streams.Index.Hash(write.Key));
            writes = writes[(gap + write.Bytes.Length)..];
        }

        return writes;
    }

    /// <summary>Nothing has been read yet, so a new stream has no mark to inherit.</summary>
    private WriteStream StreamOf(ReadOnlySpan<byte> key)
    {
        if (key.IsEmpty)
            throw Unreadable("has an empty key");
        var hash = _streams.Index.Hash(key);
        return _streams.Index.Find(key, hash) is { IsNull: false } stream ? stream : _streams.Index.Add(key, hash);
    }

    private Operation TakeWrite(scoped ref ReadOnlySpan<byte> bytes)
    {
        var write = Operation.Read(bytes);
        var isWithinLimits = write.Key.Length <= Limits.KeyBytes && write.Operand.Length <= Limits.ValueBytes;
        if (write.Kind is not (OperationKind.Put or OperationKind.Delete) || !isWithinLimits)
            throw Unreadable("holds something other than a put or a delete");
        bytes = bytes[write.Bytes.Length..];
        return write;
    }

    private StorageException Unreadable(string fault, Exception? cause = null) =>
        new($"shard {_shard.Id} holds a record that {fault}, although its checksum is right", cause);
}
