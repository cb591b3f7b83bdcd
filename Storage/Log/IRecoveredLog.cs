using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>What a <see cref="LogWriter"/> starts from, once its records have been replayed.</summary>
internal interface IRecoveredLog
{
    IManifestFile<ShardManifest> ManifestFile { get; }

    ShardManifest Manifest { get; }

    /// <summary>Where the next flush goes.</summary>
    LogPoint Tail { get; }

    /// <summary>Makes sure that what lies at <see cref="Tail"/> can never be replayed.</summary>
    void DropTornTail(MemoryBudget budget);

    /// <summary>
    /// Gives every file to its keeper. The manifest must have been written, since it no longer names some of them.
    /// </summary>
    void HandOver(SegmentChain chain, SpareFiles spares);

    /// <summary>Whether a segment that the log no longer needs may take flushes again.</summary>
    bool MayReuse(NumberedFile segment);
}
