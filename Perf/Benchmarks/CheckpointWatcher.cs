using System.Diagnostics;

namespace K2Fast.Perf;

/// <summary>
/// Tells from a data folder when a checkpoint is being written. A checkpoint's file is created many seconds before its keys go
/// in, so what counts is that the file changes, and not that it is there.
/// </summary>
internal sealed class CheckpointWatcher : IDisposable
{
    /// <summary>Covers the pauses between writes, and the flush and the trimming of the log after the last.</summary>
    private static readonly long Aftermath = Stopwatch.Frequency / 10;

    private readonly FileSystemWatcher _watcher;
    private long _writingUntil;
    private int _count;

    public CheckpointWatcher(string folder)
    {
        _watcher = new FileSystemWatcher(folder, "*checkpoint*") { IncludeSubdirectories = true };
        _watcher.Changed += (_, _) => NoteWriting();
        _watcher.Renamed += (_, _) =>
        {
            NoteWriting();
            Interlocked.Increment(ref _count);
        };
        _watcher.EnableRaisingEvents = true;
    }

    /// <summary>Checkpoints finished, by all shards. Each takes its final name once it is whole.</summary>
    public int Count => Volatile.Read(ref _count);

    public bool WasWritingSince(long moment) => moment <= Volatile.Read(ref _writingUntil);

    public void Dispose() => _watcher.Dispose();

    private void NoteWriting() => Volatile.Write(ref _writingUntil, Stopwatch.GetTimestamp() + Aftermath);
}
