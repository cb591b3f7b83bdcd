using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Holds the runs as they are once all that had been given to the store before has been written.</summary>
internal sealed class RunPin
{
    /// <summary>Null until then.</summary>
    public RunSet? Runs { get; set; }

    public bool IsReleased { get; set; }
}

/// <summary>A shard's sorted runs: writes new ones, has them read and merged, and deletes the files that nobody needs.</summary>
/// <remarks>
/// <para>
/// The engine hands in a <see cref="WriteBuffer"/> of final versions, and a worker writes it as a run. From then on the engine
/// may drop those versions from memory, and read them back through <see cref="Readers"/>. <see cref="Compactions"/> keep the
/// runs few. Each of these changes makes a new <see cref="RunSet"/>. One loop makes all calls, and none of them blocks.
/// </para>
/// <para>
/// Nothing here is the truth until a checkpoint lists it: a start takes the runs of the last checkpoint, deletes any others, and
/// makes them again from the log. So the checkpoint that the manifest names holds its set of runs, as each read does, and a file
/// goes only when no set has it any more. An owner that has been replaced publishes no checkpoint, and so deletes no file that
/// its successor needs.
/// </para>
/// </remarks>
internal sealed class RunStore : IDisposable
{
    private readonly ShardFolder _folder;
    private readonly LogSettings _settings;
    private readonly MemoryBudget _budget;
    private readonly Chores _chores;
    private readonly Compactions _compactions;
    private readonly Scrubber _scrubber;
    private readonly RunSpace _space;
    private readonly HashSet<RunFile> _files = [];
    private readonly Queue<(long Number, long Bytes)> _toDelete = new();
    private readonly Queue<PendingChange> _pending = new();
    private WriteBuffer? _spare;
    private RunSet _listed;
    private RunSizes? _sizes;
    private IOException? _writeFailure;
    private long _unwrittenBytes;
    private long _expectedBytes;
    private long _lastNumber;
    private long _writesAt = long.MinValue;
    private long _restsAt = long.MinValue;
    private long _now;
    private bool _isDisposed;

    /// <param name="listed">The runs of the checkpoint that was replayed.</param>
    /// <param name="lastNumber">No file has a higher one, and no earlier owner will use one.</param>
    public RunStore(ShardFolder folder, RunSet listed, long lastNumber, SpaceAlarm alarm, MemoryBudget budget, Action wake)
    {
        (_folder, _settings, _budget, _lastNumber) = (folder, folder.Settings, budget, lastNumber);
        _chores = new Chores(folder.StartWorker("runs", WorkerKind.Background, wake));
        _compactions = new Compactions(this, folder, budget, wake);
        _scrubber = new Scrubber(_settings, budget);
        _space = new RunSpace(folder, alarm);
        Readers = new RunReaders(this, folder, budget, wake);
        Current = Adopt(listed);
        _listed = Hold();
    }

    public RunSet Current { get; private set; }

    public RunSizes Sizes => _sizes ??= new RunSizes(Current);

    public RunReaders Readers { get; }

    /// <summary>The engine raises these. They start at zero, at which nothing is dropped.</summary>
    public DropLimits Limits { get; set; }

    /// <summary>
    /// How many write buffers it has been given, and how many of those are among the <see cref="Current"/> runs.
    /// </summary>
    public (long Given, long Written) Buffers { get; private set; }

    /// <summary>The lowest timestamp in a buffer that it has yet to write, in nanoseconds.</summary>
    public long OldestUnwritten { get; private set; } = long.MaxValue;

    /// <summary>Whether a checkpoint would list other runs than the last did.</summary>
    public bool HasUnlistedChanges => Current != _listed;

    /// <inheritdoc cref="RunSpace.IsShort"/>
    public bool IsShortOfSpace => _space.IsShort || _writeFailure is DiskFullException;

    /// <inheritdoc cref="RunSpace.IsFull"/>
    public bool IsOutOfSpace => _space.IsFull || _writeFailure is DiskFullException;

    /// <inheritdoc cref="RunSpace.HistoryLimit"/>
    public long HistoryLimit => _writeFailure is DiskFullException ? 0 : _space.HistoryLimit;

    /// <summary>From 0, while compaction keeps up, to 1, when there are so many runs that writes should be refused.</summary>
    public double Lag => Math.Clamp(((double)Current.Runs.Length / _settings.RunsPerTier / 4) - 1, 0, 1);

    /// <summary>All its files, those that are about to go included.</summary>
    public long DiskBytes { get; private set; }

    public long FlushedBytes { get; private set; }

    public long CompactedBytes => _compactions.WrittenBytes;

    /// <inheritdoc cref="Compactions.BacklogBytes"/>
    public long BacklogBytes => _compactions.BacklogBytes;

    /// <summary>Why runs cannot be written, merged or scrubbed just now, if they cannot. Damage is told apart.</summary>
    public string? Failure =>
        (_writeFailure ?? (_compactions.Failure is DamageException ? null : _compactions.Failure))?.Message ?? _scrubber.Obstacle;

    /// <summary>Names a damaged file and the keys that cannot be read, if there is one.</summary>
    public string? Damage => DamagedFile?.Damage?.Message;

    public RunFile? DamagedFile => Array.Find(Current.Files, file => file.Damage is not null);

    private bool IsFreeingSpace =>
        _pending.Count > 0 || DiskBytes > Current.FileBytes || HasUnlistedChanges || _compactions.IsAtWork;

    private IEnumerable<WriteBuffer> UnwrittenBuffers => _pending.OfType<PendingChange.Write>().Select(write => write.Buffer);

    /// <summary>Says how much has been logged that it will be given later, so that it can keep room for that.</summary>
    public void Expect(long bytes) => _expectedBytes = bytes;

    /// <summary>Takes a buffer to write as a run, and returns an empty one.</summary>
    public WriteBuffer Write(WriteBuffer buffer)
    {
        Invariant.Require(buffer.Bytes > 0, "an empty run was to be written");
        _pending.Enqueue(new PendingChange.Write(buffer));
        _unwrittenBytes += buffer.Bytes;
        (Buffers, OldestUnwritten) = ((Buffers.Given + 1, Buffers.Written), Math.Min(OldestUnwritten, buffer.Oldest));
        (var empty, _spare) = (_spare ?? new WriteBuffer(_budget), null);
        return empty;
    }

    /// <summary>
    /// Drops all runs, and all that it has been given so far. It counts as a buffer, so that the caller can tell when.
    /// </summary>
    public void Clear()
    {
        // The versions that come next may be old, and in any order. A deletion must wait for those that lie beneath it.
        Limits = default;
        _pending.Enqueue(new PendingChange.Clear());
        Buffers = (Buffers.Given + 1, Buffers.Written);
        TakePending();
    }

    /// <summary>The caller gives it back to <see cref="Release(RunPin)"/> or <see cref="OnListed"/>.</summary>
    public RunPin Pin()
    {
        var pin = new RunPin();
        _pending.Enqueue(new PendingChange.Hold(pin));
        TakePending();
        return pin;
    }

    public void Release(RunPin pin)
    {
        if (pin is { IsReleased: false, Runs: { } runs })
            Release(runs);
        pin.IsReleased = true;
    }

    /// <summary>The manifest now names a checkpoint with the pin's runs, so those of the one before may go.</summary>
    public void OnListed(RunPin pin)
    {
        Release(_listed);
        (_listed, pin.IsReleased) = (pin.Runs!, true);
    }

    /// <summary>Takes in what the workers have finished.</summary>
    public void Poll(long now)
    {
        _now = now;
        Readers.Poll();
        _chores.TryFinish(now);
        _compactions.Poll(now, Limits, isBusy: now < _restsAt);
        if (_scrubber.TryStep(Current, now))
            Readers.Start(_scrubber, Current);
        if (_spare is not null && (now >= _restsAt || _budget.IsExhausted))
        {
            _spare.Dispose();
            _spare = null;
        }
    }

    /// <summary>Gives the workers what has come up. It is called at the end of every turn.</summary>
    public void StartWork()
    {
        Readers.Dispatch();
        _space.Owe(_expectedBytes + _unwrittenBytes);
        if (_chores.IsIdle)
            _chores.Start(NextDeletion() ?? _space.NextCheck(Current, IsFreeingSpace, _now) ?? NextWrite());
    }

    /// <summary>
    /// Waits for the workers, and closes the files. What no checkpoint lists is left for the next start to delete.
    /// </summary>
    public void Dispose()
    {
        if (_isDisposed)
            return;
        _isDisposed = true;
        _space.Owe(0);
        _chores.Dispose();
        _compactions.Dispose();
        Readers.Dispose();
        _scrubber.Dispose();
        _spare?.Dispose();
        foreach (var part in UnwrittenBuffers.Concat<IDisposable>(_files))
            part.Dispose();
    }

    // The rest is for the store's own parts.

    /// <summary>
    /// Whether a compaction may begin another file. When space is short, the files that it has replaced must go first. They wait
    /// for a checkpoint, which waits for the write buffers, so if it took the last of the space nothing would ever be freed.
    /// </summary>
    public bool HasRoomToCompact => _writeFailure is not DiskFullException && (!_space.IsShort || DiskBytes == Current.FileBytes);

    public long TakeFileNumber() => ++_lastNumber;

    /// <summary>Keeps the current runs on disk until they are released.</summary>
    public RunSet Hold()
    {
        Current.References++;
        return Current;
    }

    public void Release(RunSet set)
    {
        Invariant.Require(set.References > 0, "a set of runs was released more often than it was held");
        if (--set.References > 0 || _isDisposed)
            return;

        foreach (var file in set.Files)
        {
            if (--file.References > 0)
                continue;
            _files.Remove(file);
            file.Dispose();
            _toDelete.Enqueue((file.Facts.Number, file.Facts.FileBytes));
        }
    }

    /// <summary>Deletes a file that never became part of a run.</summary>
    public void Discard(long number, IOException? cause)
    {
        _toDelete.Enqueue((number, 0));
        _space.OnFailure(cause);
    }

    /// <summary>Puts runs in the place of some that lie side by side.</summary>
    public void Replace(Run[] before, Run[] after, long collectedBelow)
    {
        var (runs, start) = (Current.Runs, Array.IndexOf(Current.Runs, before[0]));
        Invariant.Require(runs.AsSpan(start, before.Length).SequenceEqual(before), "a compaction's runs have moved apart");
        collectedBelow = Math.Max(Current.CollectedBelow, collectedBelow);
        Change([.. runs[..start], .. after, .. runs[(start + before.Length)..]], collectedBelow);
    }

    private void Change(Run[] runs, long collectedBelow)
    {
        var before = Current;
        (Current, _sizes) = (Adopt(new RunSet(runs, collectedBelow)), null);
        Release(before);
    }

    private RunSet Adopt(RunSet set)
    {
        set.References = 1;
        foreach (var file in set.Files)
        {
            if (file.References++ == 0 && _files.Add(file))
                DiskBytes += file.Facts.FileBytes;
        }

        return set;
    }

    /// <summary>Carries out what is pending, up to the next buffer.</summary>
    private void TakePending()
    {
        for (; _pending.TryPeek(out var next) && next is not PendingChange.Write; _pending.Dequeue())
        {
            if (next is PendingChange.Hold { Pin: { IsReleased: false } pin })
            {
                pin.Runs = Hold();
            }
            else if (next is PendingChange.Clear)
            {
                Change([], collectedBelow: 0);
                Buffers = (Buffers.Given, Buffers.Written + 1);
            }
        }
    }

    private BackgroundJob? NextWrite() =>
        _now >= _writesAt && _pending.TryPeek(out var next) && next is PendingChange.Write write
            ? WriteJob(write.Buffer, TakeFileNumber())
            : null;

    private BackgroundJob WriteJob(WriteBuffer buffer, long number)
    {
        RunFile? file = null;
        return new BackgroundJob(() => file = WriteFile(buffer, number), (failure, now) =>
        {
            _writeFailure = failure;
            if (file is not null)
            {
                OnWritten(buffer, file, now);
                return;
            }

            Discard(number, failure);
            _writesAt = now + (failure is DiskFullException ? _settings.SpaceRetryDelay : _settings.CheckpointRetryDelay);
        });
    }

    /// <summary>Runs on the worker.</summary>
    private RunFile WriteFile(WriteBuffer buffer, long number)
    {
        using var writer = new RunFileWriter(_folder, number, _budget);
        buffer.WriteTo(writer);
        return writer.Finish();
    }

    private void OnWritten(WriteBuffer buffer, RunFile file, long now)
    {
        Change([new Run([file], from: []), .. Current.Runs], Current.CollectedBelow);
        (Buffers, FlushedBytes) = ((Buffers.Given, Buffers.Written + 1), FlushedBytes + file.Facts.FileBytes);
        _restsAt = now + _settings.CompactionRest;

        _pending.Dequeue();
        _unwrittenBytes -= buffer.Bytes;
        OldestUnwritten = UnwrittenBuffers.Select(other => other.Oldest).DefaultIfEmpty(long.MaxValue).Min();
        TakePending();

        _spare?.Dispose();
        (_spare = buffer).Reset();
    }

    private BackgroundJob? NextDeletion() => _toDelete.TryDequeue(out var file) ? DeleteJob(file.Number, file.Bytes) : null;

    /// <summary>A file that will not go does no harm, and is tried again at the next start.</summary>
    private BackgroundJob DeleteJob(long number, long bytes) =>
        new(() => _folder.Disk.Delete(_folder.RunPath(number)), (_, _) => DiskBytes -= bytes);
}
