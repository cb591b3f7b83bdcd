namespace K2Fast.Storage;

internal interface IManifest : IFileHeader
{
    /// <summary>Rises with every change.</summary>
    long Revision { get; }
}

/// <summary>Where a manifest is kept.</summary>
internal interface IManifestFile<T> : IDisposable
{
    /// <summary>Replaces it durably, which needs no free space.</summary>
    void Write(in T value);
}

/// <summary>
/// A small value kept twice in one file, and changed in place, which needs no free space. A change counts only once both copies
/// hold it, so either copy may be lost, to a power cut or to damage, without losing anything that was relied on.
/// </summary>
internal sealed class MirroredFile<T> : IManifestFile<T> where T : unmanaged, IManifest
{
    /// <summary>
    /// Each copy has a page of its own, so that writing one never rewrites the other. The page is written whole, or the kernel
    /// would read it first, and one that cannot be read could not be repaired.
    /// </summary>
    private const int SecondCopy = 4096;

    private readonly IFiles _disk;
    private readonly string _path;
    private readonly int _staleCopy;
    private IDiskFile? _file;

    private MirroredFile(IFiles disk, string path, List<Finding> findings)
    {
        (_disk, _path) = (disk, path);
        using var file = disk.Open(path, FileUse.Read);
        var (first, firstVersion, firstDamage) = ReadCopy(file, 0);
        var (second, secondVersion, secondDamage) = ReadCopy(file, SecondCopy);
        if (firstDamage is not null && secondDamage is not null)
            throw firstDamage;
        if ((firstDamage ?? secondDamage)?.ToFinding(nodeStarts: true) is { } finding)
            findings.Add(finding with { What = $"{finding.What}; the other copy serves" });

        var isFirstBest = secondDamage is not null || (firstDamage is null && first.Revision > second.Revision);
        (Value, Version, _staleCopy) = isFirstBest ? (first, firstVersion, SecondCopy) : (second, secondVersion, 0);
    }

    /// <summary>What the file held when it was read.</summary>
    public T Value { get; }

    /// <summary>The format version that <see cref="Value"/> was written in.</summary>
    public int Version { get; }

    public static int FileBytes => 2 * SecondCopy;

    /// <summary>Changes nothing. A damaged copy is added to the findings, and two are an exception.</summary>
    public static MirroredFile<T> Read(IFiles disk, string path, List<Finding> findings) => new(disk, path, findings);

    public static void Create(IFiles disk, string path, in T value)
    {
        var bytes = new byte[FileBytes];
        HeaderCodec.Write(bytes, value);
        HeaderCodec.Write(bytes.AsSpan(SecondCopy), value);
        using var file = disk.Create(path, FileUse.Write);
        file.Write(0, bytes);
        file.Sync();
    }

    public void Write(in T value)
    {
        Span<byte> bytes = stackalloc byte[SecondCopy];
        bytes.Clear();
        HeaderCodec.Write(bytes, value);
        _file ??= _disk.Open(_path, FileUse.Write);
        _file.Write(_staleCopy, bytes);
        _file.Sync();
        _file.Write(SecondCopy - _staleCopy, bytes);
        _file.Sync();
    }

    public void Dispose() => _file?.Dispose();

    private (T Value, int Version, DamageException? Damage) ReadCopy(IDiskFile file, int offset)
    {
        try
        {
            return (HeaderCodec.Read<T>(file, _path, offset, out var version), version, null);
        }
        catch (DamageException damage) when (!damage.IsNewerFormat)
        {
            return (default, 0, damage);
        }
    }
}
