using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>The top of a data folder: its lock, its manifest, and how it comes to be.</summary>
internal static class StoreFolder
{
    public const string ManifestName = "k2fast.store";

    /// <summary>The manifest's name while the shards are being made. No data was ever written to a folder that has it.</summary>
    private const string DraftName = "k2fast.store.new";

    public static IDisposable Lock(IDisk disk, string path) =>
        disk.TryLock(path) ?? throw new StorageException($"{path} is in use: only one process at a time may open a data folder.");

    /// <summary>True if the folder holds a store, and false if one may be created in it.</summary>
    public static bool HoldsStore(IDisk disk, string path)
    {
        var names = disk.List(path) ?? [];
        if (names.Contains(ManifestName))
            return true;
        if (names.Contains(DraftName))
            return false;
        if (names.Any(IsShard))
            throw new DamageException(Path.Join(path, ManifestName), 0, "the store's manifest is missing");

        // The root of a volume of its own is never quite empty.
        if (names.FirstOrDefault(name => name != "lost+found") is { } stranger)
        {
            var shown = string.Concat(stranger.Select(letter => char.IsControl(letter) ? '?' : letter));
            throw new StorageException($"{path} is not a K2Fast data folder, and is not empty: it holds '{shown}'.");
        }

        return false;
    }

    public static void Create(IDisk disk, string path, StoreManifest manifest, LogSettings settings)
    {
        var draft = Path.Join(path, DraftName);
        MirroredFile<StoreManifest>.Create(disk, draft, manifest);
        disk.SyncFolder(path);

        // An earlier attempt made files of the same names only, and these replace them.
        for (var shard = 0; shard < manifest.ShardCount; shard++)
        {
            var folder = new ShardFolder(disk, path, manifest, shard, settings);
            disk.CreateFolder(folder.Location);
            folder.Create();
        }

        disk.SyncFolder(path);
        disk.Rename(draft, Path.Join(path, ManifestName));
    }

    public static MirroredFile<StoreManifest> ReadManifest(IDisk disk, string path, List<Finding> findings)
    {
        var manifestPath = Path.Join(path, ManifestName);
        var file = MirroredFile<StoreManifest>.Read(disk, manifestPath, findings);
        if (file.Value.ShardCount is < 1 or > Limits.Shards || !LogSettings.IsBlockSize(file.Value.BlockBytes))
            throw new DamageException(manifestPath, 0, "the manifest's shard count or block size is impossible");
        return file;
    }

    private static bool IsShard(string name) => name.StartsWith(ShardFolder.NamePrefix, StringComparison.Ordinal);
}
