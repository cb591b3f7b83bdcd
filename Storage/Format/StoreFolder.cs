using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>The top of a data folder, open and locked: its manifest, and how it comes to be.</summary>
/// <remarks>
/// It takes two locks. That of the folder is the one that version 0.1.0 takes, but NFS keeps it within one host. That of the
/// manifest reaches every host. The manifest is never replaced, and a new one is locked while it is still a draft.
/// </remarks>
internal sealed class StoreFolder(IFolder files, string path) : IStoreFolder, IDisposable
{
    public const string ManifestName = "k2fast.store";

    /// <summary>The manifest's name while the shards are being made. No data was ever written to a folder that has it.</summary>
    private const string DraftName = "k2fast.store.new";

    private readonly Stack<IDisposable> _locks = new();
    private string[] _shardManifests = [];

    public IFolder Files => files;

    public string Location => path;

    public string ManifestPath => Path.Join(path, ManifestName);

    private string DraftPath => Path.Join(path, DraftName);

    /// <summary>Locks the store for writing. If the folder holds none, one is created first.</summary>
    public void LockOrCreate(StoreManifest manifestIfNew, LogSettings settings)
    {
        Hold(files.TryLock());
        if (!HoldsStore())
        {
            Hold(files.TryLockFile(DraftPath, LockUse.Create));
            if (!HoldsStore())
            {
                Create(manifestIfNew, settings);
                return;
            }

            // Another host has finished a store meanwhile.
            _locks.Pop().Dispose();
            files.Delete(DraftPath);
        }

        Hold(files.TryLockFile(ManifestPath, LockUse.Write));
    }

    public void LockToRead()
    {
        Hold(files.TryLock());
        if (!HoldsStore())
            throw new StorageException($"{path} holds no K2Fast data.");
        Hold(files.TryLockFile(ManifestPath, LockUse.Read));
    }

    public MirroredFile<StoreManifest> ReadManifest(List<Finding> findings)
    {
        var file = MirroredFile<StoreManifest>.Read(files, ManifestPath, findings);
        if (file.Value.ShardCount is < 1 or > Limits.Shards || !LogSettings.IsBlockSize(file.Value.BlockBytes))
            throw new DamageException(ManifestPath, 0, "the manifest's shard count or block size is impossible");
        _shardManifests =
        [
            .. Enumerable.Range(0, file.Value.ShardCount)
                .Select(shard => Path.Join(ShardFolder.LocationOf(path, shard), ShardFolder.ManifestName)),
        ];
        return file;
    }

    /// <summary>No flush touches a shard's folder, so this is what notices that one has gone.</summary>
    public string? FindNewPath() => files.Exists(ManifestPath) && _shardManifests.All(files.Exists)
        ? files.FindNewPath()
        : throw new StoreGoneException(path);

    public void Dispose()
    {
        while (_locks.TryPop(out var held))
            held.Dispose();
        files.Dispose();
    }

    private static bool IsShard(string name) => name.StartsWith(ShardFolder.NamePrefix, StringComparison.Ordinal);

    private void Hold(IDisposable? held) =>
        _locks.Push(held ?? throw new StorageException($"{path} is in use: only one process at a time may open a data folder."));

    /// <summary>True if the folder holds a store, and false if one may be created in it.</summary>
    private bool HoldsStore()
    {
        var names = files.List(path) ?? [];
        if (names.Contains(ManifestName))
            return true;
        if (names.Contains(DraftName))
            return false;
        if (names.Any(IsShard))
            throw new DamageException(ManifestPath, 0, "the store's manifest is missing");

        if (names.FirstOrDefault(name => !Litter.Includes(name)) is { } stranger)
        {
            var shown = string.Concat(stranger.Select(letter => char.IsControl(letter) ? '?' : letter));
            throw new StorageException($"{path} is not a K2Fast data folder, and is not empty: it holds '{shown}'.");
        }

        return false;
    }

    private void Create(StoreManifest manifest, LogSettings settings)
    {
        MirroredFile<StoreManifest>.Create(files, DraftPath, manifest);
        files.SyncFolder(path);

        // An earlier attempt made files of the same names only, and these replace them.
        for (var shard = ShardFolder.CommonLog; shard < manifest.ShardCount; shard++)
        {
            var folder = new ShardFolder(files, path, manifest, shard, settings);
            files.CreateFolder(folder.Location);
            folder.Create();
        }

        files.SyncFolder(path);
        files.Rename(DraftPath, ManifestPath);
    }
}
