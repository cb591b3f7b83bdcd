using System.Numerics;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// The sizes and delays of a log. All but the block may differ from one opening of a folder to the next.
/// </summary>
internal sealed record LogSettings
{
    private const int KiB = 1024;
    private const int MiB = 1024 * KiB;

    /// <summary>
    /// About the least that works, so that a few records roll segments, split flushes and call for checkpoints.
    /// </summary>
    public static LogSettings Tiny { get; } = new()
    {
        BlockBytes = 512,
        FrameBytes = 2 * KiB,
        SmallestSegmentBytes = 2 * KiB,
        LargestSegmentBytes = 8 * KiB,
        ReserveBytes = 8 * KiB,
        HeadroomBytes = 8 * KiB,
        BacklogBytes = 16 * KiB,
        BackgroundWriteBytes = 2 * KiB,
        CheckpointFloorBytes = 16 * KiB,
        SealDelay = 20 * Duration.Millisecond,
        CheckpointRetryDelay = 200 * Duration.Millisecond,
        SpareLifetime = Duration.Second,
        SweepDelay = 50 * Duration.Millisecond,
    };

    public static LogSettings Shared { get; } = new LogSettings().FittedToSharing();

    /// <summary>
    /// Every flush starts a new block, so that it cannot tear an earlier one. A folder keeps the size it was made with.
    /// </summary>
    public int BlockBytes { get; init; } = 4 * KiB;

    /// <summary>The largest single write to the log.</summary>
    public int FrameBytes { get; init; } = LogFrame.MaxBytes;

    public int SmallestSegmentBytes { get; init; } = 128 * KiB;

    public int LargestSegmentBytes { get; init; } = 16 * MiB;

    /// <summary>The least reserve of a log. It grows with the data, up to a quarter of the largest segment.</summary>
    public int ReserveBytes { get; init; } = 512 * KiB;

    /// <summary>
    /// Free space that the log leaves alone while it can, so that a small checkpoint still fits on a full disk.
    /// </summary>
    public int HeadroomBytes { get; init; } = 4 * MiB;

    /// <summary>With this much waiting to be flushed, the log is backlogged.</summary>
    public int BacklogBytes { get; init; } = 32 * MiB;

    /// <summary>
    /// One write of zeros, or one block of a checkpoint: the most that a flush may find ahead of it at the device.
    /// </summary>
    public int BackgroundWriteBytes { get; init; } = 128 * KiB;

    /// <summary>No checkpoint is due before the log has grown by this much, unless the disk is full.</summary>
    public long CheckpointFloorBytes { get; init; } = 64 * MiB;

    /// <summary>How long after a flush the manifest says that it took place.</summary>
    public long SealDelay { get; init; } = 250 * Duration.Millisecond;

    /// <summary>How often a full disk is tried again.</summary>
    public long SpaceRetryDelay { get; init; } = 100 * Duration.Millisecond;

    /// <summary>The pause after a checkpoint that was given up, and between checkpoints on a full disk.</summary>
    public long CheckpointRetryDelay { get; init; } = 2 * Duration.Second;

    /// <summary>
    /// How long trimmed segments wait to be used again before they are deleted, along with the previous checkpoint.
    /// </summary>
    public long SpareLifetime { get; init; } = 30 * Duration.Second;

    /// <summary>Whether trimmed segments are renamed and used again. If not, they are deleted at once.</summary>
    public bool ReusesSegments { get; init; } = true;

    /// <summary>Whether a segment takes its space only as it is written. The log then watches for a full store.</summary>
    public bool HasSparseSegments { get; init; }

    /// <summary>How long a new owner of a shared log has more urgent things to do than to look for files left over.</summary>
    public long SweepDelay { get; init; } = Duration.Second;

    public static bool IsBlockSize(int bytes) => bytes is >= HeaderCodec.MaxBytes and <= 64 * KiB && BitOperations.IsPow2(bytes);

    /// <summary>Whether so much waits for a flush that new writes should be turned away.</summary>
    public bool IsBacklog(long waitingBytes, MemoryBudget budget) =>
        waitingBytes >= BacklogBytes || (waitingBytes >= LogFrame.MaxBytes && budget.Buffers.IsCrowded);

    /// <summary>
    /// These settings for a shared store, where a takeover must read the log since the checkpoint, and the space ahead of it.
    /// </summary>
    public LogSettings FittedToSharing() => this with
    {
        LargestSegmentBytes = Math.Min(LargestSegmentBytes, 4 * MiB),
        CheckpointFloorBytes = Math.Min(CheckpointFloorBytes, 16 * MiB),
    };

    /// <summary>
    /// These settings for a folder with the given block: sizes become whole blocks, within what the format allows.
    /// </summary>
    public LogSettings FittedTo(int blockBytes)
    {
        if (!IsBlockSize(blockBytes))
            throw new ArgumentOutOfRangeException(nameof(blockBytes), "A block is a power of two, from 512 bytes to 64 KiB.");

        int Fit(int bytes, int least, int most) => Math.Clamp(bytes, least, most) & -blockBytes;
        var smallest = Fit(SmallestSegmentBytes, 2 * blockBytes, 1024 * MiB);
        return this with
        {
            BlockBytes = blockBytes,
            FrameBytes = Fit(FrameBytes, blockBytes, LogFrame.MaxBytes),
            SmallestSegmentBytes = smallest,
            LargestSegmentBytes = Fit(LargestSegmentBytes, smallest, 1024 * MiB),
            ReserveBytes = Fit(ReserveBytes, blockBytes, 1024 * MiB),
            BackgroundWriteBytes = Fit(BackgroundWriteBytes, blockBytes, 4 * MiB),
        };
    }
}
