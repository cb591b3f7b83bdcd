using System.Runtime.InteropServices;

namespace K2Fast.Client;

/// <summary>What is left of a count. Its first page asks every shard, and later ones those that have not finished.</summary>
internal sealed class CountPager(KeyRange range)
{
    /// <summary>Where each shard goes on, in the order in which a step must name them.</summary>
    private readonly SortedDictionary<int, Bytes> _starts = new() { [Scan.AllShards] = range.From };

    public bool IsDone => _starts.Count == 0 || range.IsEmpty;

    /// <summary>Asks as many shards as the step has room for. The others wait for a later one.</summary>
    public void WriteNextPage(TransactionSession session)
    {
        foreach (var (shard, start) in _starts)
        {
            session.Step.Append(new Scan(start.Span, range.To.Span, shard, ScanStyle.Count));
            if (session.IsStepFull)
                return;
        }
    }

    /// <summary>Moves past a page, and returns how many keys it counted.</summary>
    public long Advance(Results page)
    {
        _starts.Remove(Scan.AllShards);
        long keys = 0;
        for (var index = 0; index < page.Count; index++)
        {
            var found = MemoryMarshal.Read<ShardCount>(page.OperandAt(index));
            keys += found.Keys;
            if (page.KeyAt(index) is { Length: > 0 } next)
                _starts[found.Shard] = next;
            else
                _starts.Remove(found.Shard);
        }

        return keys;
    }
}
