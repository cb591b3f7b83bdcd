using K2Fast.Storage;

namespace K2Fast.Simulator;

/// <summary>
/// One process's way to a bucket that keeps no more than S3 promises. Its objects are the files of a disk, so that the checks and
/// faults of runs apply to them.
/// </summary>
internal sealed class SimulatedBucket(World world, RegionStore store, StoreConnection connection) : IObjectStore
{
    private readonly double _troubleRate = world.Dice.Pick(0, 0.02, 0.1);
    private readonly int _pageSize = world.Dice.Pick(2, 16, 1000);

    public string Location => connection.Location;

    public Task<string?> TryPutAsync(string path, ArraySegment<byte> bytes, string? replacedTag, TimeSpan timeout)
    {
        var (copy, isFlush) = (bytes.ToArray(), bytes.Count > 0 && path.Contains($"{ShardFolder.SegmentSuffix}."));
        if (world.Strikes(_troubleRate))
            throw Refuse(Fault.BucketConflict, path);

        // A fence that is slow may find its place taken by another flush.
        if (copy.Length == 0 && world.Strikes(0.5))
            connection.Dawdle(world.Dice.Scale(world.Scenario.DiskDelay, 4 * world.Scenario.Tick));
        return SendAsync(path, () => Put(path, copy, replacedTag, isFlush), isFlush);
    }

    public async Task<ObjectRead?> ReadAsync(string path, long offset, Memory<byte> bytes, TimeSpan timeout)
    {
        // The request may arrive after its caller has gone, so it reads into bytes of its own.
        var length = bytes.Length;
        if (await SendAsync(path, () => Read(path, offset, length)) is not var (found, tag))
            return null;
        found.CopyTo(bytes);
        return new ObjectRead(found.Length, tag);
    }

    public Task<ObjectPage> ListAsync(string prefix, string? after, string? page, TimeSpan timeout) => SendAsync(prefix, () =>
    {
        var folder = prefix[..prefix.LastIndexOf('/')];
        var paths = (store.Disk.List(folder) ?? [])
            .Where(name => name.AsSpan().StartsWith(prefix.AsSpan(folder.Length + 1)))
            .Select(name => Path.Join(folder, name)).Where(path => string.CompareOrdinal(path, page ?? after) > 0)
            .Take(_pageSize + 1).ToList();
        var shown = paths.Take(_pageSize).Select(path => new ListedObject(path, store.Disk.Open(path, FileUse.Read).Length));
        return new ObjectPage([.. shown], paths.Count > _pageSize ? paths[^2] : null);
    });

    public async Task DeleteAsync(IReadOnlyList<string> paths, TimeSpan timeout)
    {
        var shuffled = paths.ToArray();
        world.Dice.Shuffle(shuffled);
        foreach (var part in shuffled.Chunk((paths.Count + 1) / 2))
            await SendAsync(part[0], () => Delete(part));
    }

    public Task PauseAsync(TimeSpan longest)
    {
        connection.Dawdle(world.Latency());
        return Task.CompletedTask;
    }

    public void Dispose() => connection.Dispose();

    /// <summary>A request that times out may have been carried out, may be so much later, or may never be.</summary>
    private Task<T> SendAsync<T>(string path, Func<T> request, bool isFlush = false)
    {
        if (world.Strikes(_troubleRate / 4))
            throw Refuse(Fault.BucketThrottled, path);
        if (world.Strikes(_troubleRate / 4))
        {
            connection.LandLate(request);
            throw Refuse(Fault.BucketRequestLate, path);
        }

        var reply = connection.Do(request, isFlush);
        return world.Strikes(_troubleRate / 2) ? throw Refuse(Fault.BucketReplyLost, path) : Task.FromResult(reply);
    }

    private TryAgainException Refuse(Fault fault, string path)
    {
        world.Note(fault, path);
        return new TryAgainException($"{path}: {fault}", hasTimedOut: fault is Fault.BucketRequestLate or Fault.BucketReplyLost);
    }

    private string? Put(string path, byte[] bytes, string? replacedTag, bool isFlush)
    {
        var present = store.Disk.Has(path) ? store.Disk.ReadAll(path) : null;
        if ((present is null ? null : TagOf(present)) == replacedTag)
        {
            store.Holding(path);
            store.Disk.WriteAll(path, bytes);
            return TagOf(bytes);
        }

        if (present is [_, ..] && (isFlush || bytes.Length == 0))
            world.Coverage.Count(isFlush ? Fault.BucketRefusedOwnWrite : Fault.FenceOutrun);
        else if (isFlush && !store.Disk.Has(Piece.Of(new ListedObject(path, 0)).File))
            world.Coverage.Count(Fault.FlushAfterCleanup);
        return null;
    }

    private (byte[] Bytes, string Tag)? Read(string path, long offset, int most)
    {
        if (!store.Disk.Has(path))
            return null;

        using var file = store.Disk.Open(path, FileUse.Read);
        var bytes = new byte[Math.Clamp(file.Length - offset, 0, most)];
        file.Read(offset, bytes);
        return (bytes, TagOf(store.Disk.ReadAll(path)));
    }

    private bool Delete(string[] paths)
    {
        Array.ForEach(paths, store.Disk.Delete);
        store.Disk.SyncFolder(Path.GetDirectoryName(paths[0])!);
        return true;
    }

    /// <summary>As in S3, the same bytes have the same tag.</summary>
    private static string TagOf(byte[] bytes) => $"{System.IO.Hashing.XxHash3.HashToUInt64(bytes):x16}";
}
