using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// Writes out a shard while it runs, for a checkpoint or a replica, as records that stand for all that has been logged so far.
/// Its head is written at once, and has the unresolved transactions, the decisions and the names. The keys follow in slices,
/// with only the versions that are older than the snapshot, since the log has the rest.
/// </summary>
internal sealed class Snapshot : IDisposable
{
    private const int RecordBytes = 64 * 1024;

    private readonly Shard _shard;
    private readonly ICheckpointWriter _file;
    private readonly RecordWriter _records;
    private readonly VersionStore _versions;
    private readonly int _slice;
    private readonly NativeBuffer _record;
    private readonly NativeBuffer _nextKey;
    private readonly long _replayedFrom;

    // Of the next key, only the versions below this are still to be written.
    private Timestamp _nextBelow = Timestamp.MaxValue;

    /// <param name="hasNames">Only a primary has a use for the commits' names.</param>
    public Snapshot(Shard shard, ICheckpointWriter file, CoreContext context, bool hasNames)
    {
        (_shard, _file, _versions, _slice) = (shard, file, shard.Versions, context.Settings.Slice);
        _records = new RecordWriter(file.Append);
        _record = new NativeBuffer(context.Budget, keptCapacity: 2 * RecordBytes);
        _nextKey = new NativeBuffer(context.Budget);
        Before = shard.Served;

        // A half-resolved transaction's outcome is in the log that the snapshot replaces, so its other intents would be stranded.
        shard.FinishResolving();

        // Replay inserts the writes of unresolved transactions again, and must find the entries around them as they were.
        _replayedFrom = shard.OldestUnresolved;
        _versions.Hold(this, _replayedFrom);
        WriteHead(hasNames);
    }

    /// <summary>Versions from this time on were logged after it began.</summary>
    public long Before { get; }

    /// <summary>
    /// The unresolved writes are copied all at once, so a snapshot must wait while they are large and memory is short.
    /// </summary>
    public static bool HasRoomToBegin(Shard shard, MemoryBudget budget)
    {
        long bytes = 0;
        foreach (var participant in shard.Participants)
            bytes += participant.WrittenBytes;
        return bytes <= RecordBytes || bytes - (budget.Overdraft / 8) <= budget.Limit - budget.Stored;
    }

    /// <summary>Finishes the file after the last key, and then returns false.</summary>
    public bool WriteSlice()
    {
        var cursor = _versions.Seek(_nextKey.Span);
        if (cursor.IsValid && !cursor.Current.Key.SequenceEqual(_nextKey.Span))
            _nextBelow = Timestamp.MaxValue;
        for (var visited = 0; cursor.IsValid && visited < _slice && TryWriteVersions(cursor.Current, ref visited);)
            cursor.MoveNext();

        EmitVersions();
        _nextKey.Clear();
        if (cursor.IsValid)
        {
            // If a delta that has been written became a full version, the rest of its key's history would go unwritten.
            _versions.Hold(this, _nextBelow == Timestamp.MaxValue ? _replayedFrom : long.MinValue);
            _nextKey.Append(cursor.Current.Key);
            return true;
        }

        _records.Horizon(new HorizonRecord(_shard.Horizon, _shard.Watermarks), resolved: null);
        _file.Finish();
        _versions.Release(this);
        return false;
    }

    public void Dispose()
    {
        _versions.Release(this);
        _record.Dispose();
        _nextKey.Dispose();
    }

    private void WriteHead(bool hasNames)
    {
        // Those with only claims or reservations have promised nothing, and are left out.
        foreach (var participant in _shard.Participants)
        {
            if (participant.Sequence > 0)
                WriteIntents(participant);
        }

        foreach (var answer in hasNames ? _shard.Names.All : [])
            _records.Answer(answer);
        foreach (var decision in _shard.Decisions)
        {
            if (decision.Stage is DecisionStage.Logging or DecisionStage.Committed)
                _records.Commit(CommitRecord.Of(decision), decision.Participants, writes: default);
        }

        foreach (var past in _shard.PastCommits.All)
            _records.PastCommit(past);

        // The cut comes last, or the intents above would seem to have been logged after it.
        _records.Cut(new CutRecord(_shard.Cuts.Last, _shard.Cuts.First, _shard.Cuts.Resolved, _shard.Watermarks));
        if (_shard.Follower is { } follower)
            _records.Shipment(new ShipmentRecord(follower.Position, Restarts: false, follower.IsWhole, 0, 0), packed: default);
    }

    private void WriteIntents(Participant participant)
    {
        foreach (var stream in participant.Streams.AsSpan())
        {
            var place = _shard.Participants.EntryOf(participant, stream);
            if (place.IsAtIntent)
                WriteKinds.AppendWriteOf(_versions.EntryAt(place), place.Key, _record);
            if (_record.Length >= RecordBytes)
                EmitIntents(participant);
        }

        EmitIntents(participant);
    }

    private void EmitIntents(Participant participant)
    {
        _records.Intents(IntentsRecord.Of(participant), _record.Span);
        _record.Clear();
    }

    /// <summary>False if the slice or the file had no room for them all. One key's history may be millions of versions.</summary>
    private bool TryWriteVersions(StreamView stream, ref int visited)
    {
        var below = _nextBelow == Timestamp.MaxValue ? new Timestamp(Before, 0) : _nextBelow;
        var hasKey = false;
        visited++;
        for (var entry = stream.Descend(stream.Newest, below); !entry.IsNull; entry = entry.Older)
        {
            if (entry.Kind != EntryKind.Version || entry.Timestamp == below)
                continue;
            if (!_file.HasRoom || (hasKey && ++visited > _slice))
                return false;

            _nextBelow = entry.Timestamp;
            _record.Append(new VersionRecord(entry.Timestamp, entry.EpochTag));
            WriteKinds.AppendWriteOf(entry, hasKey ? default : stream.Key, _record);
            hasKey = _record.Length < RecordBytes;
            if (!hasKey)
                EmitVersions();
            if (!entry.IsDelta && entry.ShowsAfter < _shard.Watermarks.CollectionPoint)
                break;
        }

        _nextBelow = Timestamp.MaxValue;
        return true;
    }

    private void EmitVersions()
    {
        if (_record.Length > 0)
            _records.Versions(_record.Span);
        _record.Clear();
    }
}
