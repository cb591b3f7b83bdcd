using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Takes the runs of the common log as it is read, and gives each shard the records that it has not had.</summary>
/// <remarks>
/// With several threads, it sorts the records by shard into batches. The shards apply one batch side by side while the next is
/// being read, so the log is read once, and only two batches are ever in memory.
/// </remarks>
/// <param name="shards">By number. The runs of one that is null are passed over.</param>
internal sealed class RunDispatcher(ShardRecovery?[] shards, IReadOnlyList<IRecordSink> sinks, int threads, MemoryBudget budget)
    : IRecordSink, IDisposable
{
    private const int BatchBytes = 8 * 1024 * 1024;

    private NativeBuffer[] _filling = NewBatch(shards.Length, budget);
    private NativeBuffer[] _applying = NewBatch(shards.Length, budget);
    private Task _applied = Task.CompletedTask;
    private long _filledBytes;

    public void Apply(ReadOnlySpan<byte> run)
    {
        if (!Frame.TryTake(ref run, out RunHeader header) || header.Shard >= shards.Length || header.Position < 0)
            throw new InvalidDataException("the flush holds records of no shard");
        if (shards[header.Shard] is not { } shard || header.Position <= shard.End - run.Length)
            return;
        if (header.Position > shard.End)
            throw new InvalidDataException($"records of shard {header.Shard} are missing before this flush");

        var records = run[(int)(shard.End - header.Position)..];
        if (!Records.TryApply(records, threads == 1 ? sinks[header.Shard] : null))
            throw new InvalidDataException("the flush does not hold whole records");
        shard.End += records.Length;
        if (threads == 1)
            return;

        _filling[header.Shard].Append(records);
        _filledBytes += records.Length;
        if (_filledBytes >= BatchBytes)
            StartBatch();
    }

    /// <summary>Waits until the shards have applied everything.</summary>
    public void Finish()
    {
        _applied.GetAwaiter().GetResult();
        ApplyBatch(_filling);
    }

    public void Dispose()
    {
        _applied.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();
        foreach (var buffer in _filling.Concat(_applying))
            buffer.Dispose();
    }

    private static NativeBuffer[] NewBatch(int shards, MemoryBudget budget) =>
        [.. Enumerable.Range(0, shards).Select(_ => new NativeBuffer(budget, keptCapacity: 2 * BatchBytes / shards))];

    private void StartBatch()
    {
        _applied.GetAwaiter().GetResult();
        (_filling, _applying, _filledBytes) = (_applying, _filling, 0);
        _applied = Task.Run(() => ApplyBatch(_applying));
    }

    private void ApplyBatch(NativeBuffer[] batch) => SideBySide.Run(batch.Length, threads, shard =>
    {
        _ = Records.TryApply(batch[shard].Span, sinks[shard]);
        batch[shard].Clear();
    });
}
