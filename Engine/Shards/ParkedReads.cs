using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Reads that could not be answered yet. They are run again from the start.</summary>
internal sealed class ParkedRead(MemoryBudget budget) : Pooled
{
    public Timestamp Transaction { get; set; }

    public ReadRequest Request { get; set; }

    public NativeBuffer Reads { get; } = new(budget);

    public long ParkedAt { get; set; }

    public override void Reset() => Reads.Clear();

    public override void Dispose() => Reads.Dispose();
}

/// <summary>
/// A shard's waiting reads: behind an older transaction, or ready to run. A coordinator that still cares sends its read again, so
/// one that has waited long is dropped, and the reads of clients that have gone need no other cleaning up.
/// </summary>
internal sealed class ParkedReads(EngineSettings settings, MemoryBudget budget) : IDisposable
{
    private readonly Pool<ParkedRead> _pool = new(() => new ParkedRead(budget));
    private readonly Queue<ParkedRead> _ready = new();

    public int Count => _pool.InUse;

    public int ReadyCount => _ready.Count;

    public ParkedRead Copy(Timestamp transaction, in ReadRequest request, ReadOnlySpan<byte> reads, long now)
    {
        var read = _pool.Rent();
        read.Transaction = transaction;
        read.Request = request;
        read.Reads.Append(reads);
        read.ParkedAt = now;
        return read;
    }

    public void MakeReady(ParkedRead read) => _ready.Enqueue(read);

    public ParkedRead TakeReady() => _ready.Dequeue();

    public void Return(ParkedRead read) => _pool.Return(read);

    public void WakeAllBehind(Participant participant)
    {
        foreach (var read in participant.ParkedReads.AsSpan())
            _ready.Enqueue(read);
        participant.ParkedReads.Recycle();
    }

    public bool IsStale(ParkedRead read, long now) => now - read.ParkedAt > settings.Patience;

    public void DropStaleBehind(Participant participant, long now)
    {
        var reads = participant.ParkedReads;
        var kept = 0;
        foreach (var read in reads.AsSpan())
        {
            if (IsStale(read, now))
                Drop(read);
            else
                reads[kept++] = read;
        }

        reads.RemoveRange(kept, reads.Count - kept);
    }

    public void Drop(ParkedRead read)
    {
        settings.Note(RareBranch.ParkedReadDropped);
        _pool.Return(read);
    }

    public void Dispose() => _pool.Dispose();
}
