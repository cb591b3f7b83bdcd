using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// Applies the records of a replica's own log, as they come and again at recovery. Each is one whole shipment with the position
/// that it leads to, so a replica always knows where to resume.
/// </summary>
internal sealed class Follower(Shard shard, EngineSettings settings, MemoryBudget budget) : IRecordSink, IDisposable
{
    private readonly Packer _packer = new(budget);
    private Recovery _recovery = new(shard, settings);
    private bool _isLive;

    /// <summary>How much of the primary's log the copy stands for.</summary>
    public long Position { get; private set; }

    /// <summary>False from a seed's first shipment until its last.</summary>
    public bool IsWhole { get; private set; } = true;

    /// <summary>Records still to come write nothing below it.</summary>
    public long WritesFrom => IsWhole ? shard.Cuts.Settled : long.MinValue;

    /// <summary>The primary's, as of <see cref="Position"/>.</summary>
    public Watermarks Logged => _recovery.Logged;

    public void Apply(ReadOnlySpan<byte> record)
    {
        var body = record;
        if (Frame.TryTake(ref body, out RecordKind kind) && kind == RecordKind.Shipment)
            Apply(Frame.TryTake(ref body, out ShipmentRecord shipment) ? shipment : throw Unreadable(), body);
        else
            _recovery.Apply(record);
    }

    public void Apply(in ShipmentRecord shipment, ReadOnlySpan<byte> packed)
    {
        if (shipment.Restarts)
        {
            shard.Clear();
            _recovery = new Recovery(shard, settings) { CollectsAsItGoes = !_isLive };
        }

        var isWithinLimits = shipment.Bytes is >= 0 and <= Records.MaxBytes && (uint)shipment.Skipped <= (uint)shipment.Bytes;
        var records = isWithinLimits ? _packer.Unpack(packed, shipment.Bytes) : throw Unreadable();
        if (records.Length != shipment.Bytes || !Records.TryApply(records[shipment.Skipped..], _recovery))
            throw Unreadable();

        // A seed leaves out the versions that its primary had no more need of.
        if (shipment.IsWhole && (shipment.Restarts || !IsWhole))
            shard.Raise(Logged);
        (Position, IsWhole) = (shipment.Position, shipment.IsWhole);
        if (_isLive)
            HoldDeletions();
    }

    /// <summary>Ends recovery. A seed that was cut off cannot be resumed.</summary>
    public void GoLive()
    {
        _isLive = true;
        _recovery.CollectsAsItGoes = false;
        Position = IsWhole ? Position : Follow.Nowhere;
        HoldDeletions();
    }

    public void Dispose() => _packer.Dispose();

    /// <summary>Records still to come may put an older write beneath a deletion.</summary>
    private void HoldDeletions() => shard.Collector.HoldDeletions(_recovery, from: WritesFrom);

    private StorageException Unreadable() => new($"the replica of shard {shard.Id} was given records that cannot be unpacked");
}
