using System.Collections.Concurrent;
using System.Diagnostics;
using K2Fast.Storage;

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
    private readonly ConcurrentDictionary<string, bool> _written = new();
    private long _writingUntil;

    public CheckpointWatcher(string folder)
    {
        _watcher = new FileSystemWatcher(folder, $"*{ShardFolder.CheckpointSuffix}") { IncludeSubdirectories = true };
        _watcher.Changed += (_, change) =>
        {
            Volatile.Write(ref _writingUntil, Stopwatch.GetTimestamp() + Aftermath);
            _written[change.FullPath] = true;
        };
        _watcher.EnableRaisingEvents = true;
    }

    /// <summary>Checkpoint files written to, by all shards.</summary>
    public int Count => _written.Count;

    public bool WasWritingSince(long moment) => moment <= Volatile.Read(ref _writingUntil);

    public void Dispose() => _watcher.Dispose();
}
