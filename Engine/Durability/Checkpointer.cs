using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// Writes a checkpoint while the shard runs. What is unresolved goes in at once. The keys follow in slices, with only the
/// versions that are older than the checkpoint, since the log has the rest. They wait until the collection point has passed the
/// checkpoint's start, so that one version a key is enough and history is not written twice.
/// </summary>
internal sealed class Checkpointer(Shard shard, Journal journal, Horizon horizon, Surroundings surroundings) : IDisposable
{
    private const int RecordBytes = 64 * 1024;

    private readonly VersionIndex _index = shard.Streams.Index;
    private readonly EngineSettings _settings = surroundings.Settings;
    private readonly NativeBuffer _record = new(surroundings.Budget, keptCapacity: 2 * RecordBytes);
    private readonly NativeBuffer _nextKey = new(surroundings.Budget);
    private ICheckpointWriter? _file;
    private RecordWriter _records;
    private bool _isWritingKeys;
    private long _beganAt;

    // Versions from this time on were logged after the checkpoint began.
    private long _cut;

    public bool HasWork => _isWritingKeys && _file!.HasRoom;

    public bool IsWaitingForDisk => _isWritingKeys && !_file!.HasRoom;

    public void Tick()
    {
        if (_file is null && shard.Log.IsCheckpointDue)
            Begin();
        if (_file is null)
            return;

        // A pinned snapshot may hold the collection point back for hours, and the log cannot be trimmed meanwhile.
        _isWritingKeys |= shard.Watermarks.CollectionPoint >= _cut
            || surroundings.HasElapsed(_settings.History + _settings.Patience, since: _beganAt);
    }

    public void Poll()
    {
        if (_file?.IsAbandoned == true)
        {
            _settings.Note(RareBranch.CheckpointAbandoned);
            End();
        }
        else if (HasWork && !WriteSliceOfKeys())
        {
            _settings.Note(RareBranch.CheckpointFinished);
            _records.Horizon(horizon.Logged, shard.Watermarks);
            _file!.Finish();
            journal.Hasten();
            End();
        }
    }

    public void Dispose()
    {
        _record.Dispose();
        _nextKey.Dispose();
    }

    private static void AppendWrite(NativeBuffer buffer, ReadOnlySpan<byte> key, Entry entry) =>
        Operation.Append(buffer, entry.IsDeletion ? OperationKind.Delete : OperationKind.Put, key, entry.Value);

    private void Begin()
    {
        _file = shard.Log.BeginCheckpoint();
        _records = new RecordWriter(_file.Append);
        _beganAt = surroundings.Uptime;
        _cut = horizon.Served;

        var oldestUnresolved = shard.Watermarks.LowWater;
        foreach (var participant in shard.Participants)
        {
            oldestUnresolved = Math.Min(oldestUnresolved, participant.Transaction.Nanoseconds);
            if (participant.Sequence > 0)
                WriteIntents(participant);
        }

        // Replay inserts the writes from that time on again, and must find the deletions that hide them.
        shard.Collector.HoldDeletionsFrom(oldestUnresolved);

        foreach (var (name, committedAt) in shard.Names.All)
            _records.Answer(name, committedAt);
        foreach (var decision in shard.Decisions)
        {
            if (decision.Stage is DecisionStage.Logging or DecisionStage.Committed)
                _records.Commit(decision, writes: default);
        }
    }

    private void WriteIntents(Participant participant)
    {
        foreach (var stream in participant.Streams.AsSpan())
        {
            var place = shard.Participants.EntryOf(participant, stream);
            if (place.Entry.Kind == EntryKind.Intent)
                AppendWrite(_record, place.Stream.Key, place.Entry);
            if (_record.Length >= RecordBytes)
                EmitIntents(participant);
        }

        EmitIntents(participant);
    }

    private void EmitIntents(Participant participant)
    {
        _records.Intents(participant, _record.Span);
        _record.Clear();
    }

    /// <summary>False once the last key has been written.</summary>
    private bool WriteSliceOfKeys()
    {
        var cursor = _index.Seek(_nextKey.Span);
        for (var visited = 0; cursor.IsValid && visited < _settings.Slice && _file!.HasRoom; cursor.MoveNext())
            visited += WriteVersions(cursor.Stream);

        EmitVersions();
        _nextKey.Clear();
        if (cursor.IsValid)
            _nextKey.Append(cursor.Stream.Key);
        return cursor.IsValid;
    }

    /// <summary>Returns how many entries it looked at.</summary>
    private int WriteVersions(WriteStream stream)
    {
        var key = stream.Key;
        var visited = 0;
        for (var entry = _index.Newest(stream); !entry.IsNull; entry = _index.Older(entry))
        {
            visited++;
            if (entry.Kind != EntryKind.Version)
                continue;

            if (entry.Timestamp.Nanoseconds < _cut)
            {
                _record.Append(entry.Timestamp);
                AppendWrite(_record, key, entry);
                key = default;
                if (_record.Length >= RecordBytes)
                    EmitVersions();
            }

            if (entry.Timestamp.Nanoseconds < shard.Watermarks.CollectionPoint)
                break;
        }

        return visited;
    }

    private void EmitVersions()
    {
        if (_record.Length > 0)
            _records.Versions(_record.Span);
        _record.Clear();
    }

    private void End()
    {
        _file = null;
        _isWritingKeys = false;
        _record.Dispose();
        _nextKey.Dispose();
        shard.Collector.ReleaseDeletions();
    }
}
