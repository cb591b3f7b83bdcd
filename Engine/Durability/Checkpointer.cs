using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// Writes a checkpoint whenever one is due. Its keys wait until the collection point has passed its start, so that one version a
/// key is enough and history is not written twice.
/// </summary>
internal sealed class Checkpointer(Shard shard, Journal journal, CoreContext context) : IDisposable
{
    private readonly EngineSettings _settings = context.Settings;
    private ICheckpointWriter? _file;
    private Snapshot? _snapshot;
    private bool _isWritingKeys;
    private long _beganAt;

    public bool HasWork => _isWritingKeys && _file!.HasRoom;

    public bool IsWaitingForDisk => _isWritingKeys && !_file!.HasRoom;

    public void Tick()
    {
        // The log asks for a checkpoint only when it has grown. One also pays after most of the data has gone: it frees the disk.
        var liveBytes = shard.Versions.LiveBytes;
        if (shard.MostLiveBytes - liveBytes > Math.Max(liveBytes, _settings.LeastReclaimedBytes) && _snapshot is null)
        {
            _settings.Note(RareBranch.CheckpointForShrinkage);
            shard.ResetMostLiveBytes();
            shard.Log.RequestCheckpoint();
        }

        if (_snapshot is null && shard.Log.IsCheckpointDue && Snapshot.HasRoomToBegin(shard, context.Budget))
        {
            shard.ResetMostLiveBytes();
            _file = shard.Log.BeginCheckpoint();
            _snapshot = new Snapshot(shard, _file, context, hasNames: true);
            _beganAt = context.Uptime;
        }

        // A pinned snapshot may hold the collection point back for hours, and the log cannot be trimmed meanwhile.
        _isWritingKeys |= _snapshot is not null && (shard.Watermarks.CollectionPoint >= _snapshot.Before
            || context.HasElapsed(_settings.History + _settings.Timeout, since: _beganAt));
    }

    public void Poll()
    {
        if (_file?.IsAbandoned == true)
        {
            _settings.Note(RareBranch.CheckpointAbandoned);
            End();
        }
        else if (HasWork && !_snapshot!.WriteSlice())
        {
            _settings.Note(RareBranch.CheckpointFinished);
            journal.RequestFlush();
            End();
        }
    }

    /// <summary>Finishes any checkpoint as it is. That is sound only once a later record has made all of it void.</summary>
    public void CutShort()
    {
        _file?.Finish();
        End();
    }

    public void Dispose() => End();

    private void End()
    {
        _snapshot?.Dispose();
        (_file, _snapshot, _isWritingKeys) = (null, null, false);
    }
}
