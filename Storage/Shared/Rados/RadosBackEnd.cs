namespace K2Fast.Storage;

/// <summary>Shared logs in a namespace of a Ceph pool.</summary>
/// <remarks>
/// Files and heads are RADOS objects. Each segment has a guard, which the OSD checks in the same atomic step in which it writes a
/// flush. Fencing changes the guard, so an old owner's later flushes are refused. A head is swapped in the same way, on the
/// condition that its revision has not changed.
/// </remarks>
internal sealed class RadosBackEnd(RadosPool pool) : ILogBackEnd
{
    private readonly RadosSpace _space = new(pool);

    public string Location => pool.Location;

    public static RadosBackEnd Connect(RadosSettings settings) => new(new RadosPool(settings));

    /// <summary>An object cannot be renamed, and a new one costs no zeroing.</summary>
    public static LogSettings Fit(LogSettings settings) => settings with
    {
        ReusesSegments = false,
        HasSparseSegments = true,
        SmallestSegmentBytes = Math.Min(settings.SmallestSegmentBytes, RadosFile.ObjectBytes),
        LargestSegmentBytes = Math.Min(settings.LargestSegmentBytes, RadosFile.ObjectBytes),
    };

    public IHead OpenHead(string folder) => new RadosHead(pool, folder);

    public void Fence(string path) => new RadosFile(pool, path).Fence();

    public IReadOnlyList<string> List(string folder)
    {
        var prefix = pool.NameOf(folder + "/");
        return [.. pool.List().Where(name => name.StartsWith(prefix, StringComparison.Ordinal))
            .Select(name => name[prefix.Length..]).Order(StringComparer.Ordinal)];
    }

    public void SyncFolder(string folder)
    {
        // A folder is only a part of its objects' names.
    }

    public IDiskFile Create(string path, FileUse use)
    {
        new RadosFile(pool, path).Create();
        return Open(path, use);
    }

    /// <summary>That a file is missing shows when it is first read, which saves a round trip.</summary>
    public IDiskFile Open(string path, FileUse use)
    {
        var file = new RadosFile(pool, path, isFlushed: use == FileUse.Flush);
        if (use == FileUse.Flush)
            file.Permit();
        return file;
    }

    public void Rename(string path, string newPath) => throw new NotSupportedException("Objects cannot be renamed.");

    public void Delete(string path) => new RadosFile(pool, path).Delete();

    public long FreeBytes(string folder) => _space.IsFull() ? 0 : long.MaxValue;

    public ulong NewSalt() => LocalDisk.NewSalt();

    public IDiskWorker StartWorker(string name, WorkerKind kind, Action wake) => new LocalWorker(name, kind, wake);

    public void Dispose() => pool.Dispose();
}
