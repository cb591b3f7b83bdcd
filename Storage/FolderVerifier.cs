using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Checks a stopped node's files with the code that recovers them, and changes nothing.</summary>
internal static class FolderVerifier
{
    /// <summary>
    /// Returns nothing for a sound folder; a torn, unacknowledged tail is sound. A shard is read up to the first fault that would
    /// stop a node.
    /// </summary>
    /// <exception cref="StorageException">It is not a data folder, cannot be read, or is in use.</exception>
    public static IReadOnlyList<Finding> Verify(IDisk disk, string path)
    {
        var findings = new List<Finding>();
        try
        {
            using var top = new StoreFolder(disk.OpenFolder(path), path);
            top.LockToRead();
            using var manifest = top.ReadManifest(findings);
            var settings = new LogSettings().FittedTo(manifest.Value.BlockBytes);
            for (var shard = 0; shard < manifest.Value.ShardCount; shard++)
                VerifyShard(new ShardFolder(top.Files, path, manifest.Value, shard, settings), findings);
        }
        catch (DamageException damage)
        {
            findings.Add(damage.ToFinding(nodeStarts: false));
        }
        catch (DirectoryNotFoundException)
        {
            throw new StorageException($"{path} is not a folder.");
        }
        catch (IOException failure)
        {
            throw new StorageException($"Cannot read the data folder {path}: {failure.Message}", failure);
        }

        return findings;
    }

    private static void VerifyShard(ShardFolder folder, List<Finding> findings)
    {
        try
        {
            var sink = new DiscardingSink();
            var recovery = new ShardRecovery(folder, new MemoryBudget(long.MaxValue), findings);
            recovery.CheckSpares(recovery.Recover(sink, progress: null), sink);
        }
        catch (DamageException damage)
        {
            findings.Add(damage.ToFinding(nodeStarts: false));
        }
    }

    private sealed class DiscardingSink : IRecordSink
    {
        public void Apply(ReadOnlySpan<byte> record)
        {
            // Records are opaque here: their checksums and framing are all there is to check.
        }
    }
}
