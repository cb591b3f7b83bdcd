using System.Runtime.InteropServices;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>One command that has steps of its own: it sends them one by one, page after page, and gathers the reply.</summary>
internal sealed class RangeQuery(RespProtocol protocol) : IDisposable
{
    /// <summary>A random key is one of the first so many, since an index by order cannot pick among all.</summary>
    private const int RandomCandidates = 1000;

    // The operations that are still to be sent, and the one that was sent last.
    private readonly NativeBuffer _pending = protocol.NewBuffer();
    private readonly NativeBuffer _sent = protocol.NewBuffer();
    private readonly NativeBuffer _pattern = protocol.NewBuffer();

    // Bulk strings, which are the same in both versions of the protocol.
    private readonly NativeBuffer _rows = protocol.NewBuffer();
    private Goal _goal;
    private long _count, _limit;
    private ulong _cursor;

    private enum Goal
    {
        /// <summary>The command has written its reply already.</summary>
        None,

        Keys,
        Page,
        RandomKey,
        Rows,
        Count,
        Write,
    }

    /// <summary>In bytes.</summary>
    public int Length => _rows.Length;

    private ReplyWriter Rows => new(_rows, isResp3: false);

    public void ListKeys(ReadOnlySpan<byte> pattern) => List(Goal.Keys, pattern, default, long.MaxValue);

    /// <summary>Lists the matching keys among the next so many. False if the cursor is not known.</summary>
    public bool TryListPage(ReadOnlySpan<byte> pattern, ulong cursor, long count)
    {
        if ((cursor == 0 ? [] : protocol.Node.Cursors.Take(cursor)) is not { } start)
            return false;
        List(Goal.Page, pattern, start, count);
        return true;
    }

    public void PickKey() => List(Goal.RandomKey, "*"u8, default, RandomCandidates);

    public void ListRows(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to, long limit, bool isReverse)
    {
        (_goal, _limit) = (Goal.Rows, limit);
        AskForRows(from, to, isReverse ? ScanStyle.Reverse : ScanStyle.None);
    }

    public void Count(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to)
    {
        _goal = Goal.Count;
        Ask(new Scan(from, to, Scan.AllShards, ScanStyle.Count));
    }

    /// <summary>Sends an operation that has no result.</summary>
    public void Write(OperationKind kind, ReadOnlySpan<byte> key, ReadOnlySpan<byte> operand)
    {
        _goal = Goal.Write;
        Operation.Append(_pending, kind, key, operand);
    }

    /// <summary>False if the reply is complete.</summary>
    public bool TryAppendStep(NativeBuffer operations)
    {
        if (!Operation.TryRead(_pending.Span, out var next))
            return false;
        _sent.Clear();
        _sent.Append(next.Bytes);
        _pending.Consume(_sent.Length);
        operations.Append(_sent.Span);
        return true;
    }

    public void Take(OperationRun results)
    {
        foreach (var result in results)
        {
            var scan = Scan.Of(Operation.Read(_sent.Span));
            if (result.Kind == OperationKind.Counted)
                TakeCount(scan, result);
            else if (result.Kind == OperationKind.Resume)
                Resume(scan, result.Key);
            else
                TakeRow(result);
        }
    }

    public void WriteReply(ReplyWriter reply)
    {
        if (_goal == Goal.Page)
        {
            reply.Array(2);
            reply.Decimal((long)_cursor);
        }

        if (_goal is Goal.Keys or Goal.Page or Goal.Rows)
            reply.Array((int)(_goal == Goal.Rows ? 2 * _count : _count));
        else if (_goal == Goal.RandomKey && _count == 0)
            reply.Null();
        else if (_goal == Goal.Count)
            reply.Integer(_count);
        else if (_goal == Goal.Write)
            reply.Ok();
        reply.Raw(_rows.Span);
        Clear();
    }

    public void Clear()
    {
        _pending.Clear();
        _sent.Clear();
        _pattern.Clear();
        _rows.Clear();
        (_goal, _count, _cursor) = (Goal.None, 0, 0);
    }

    public void Dispose()
    {
        _pending.Dispose();
        _sent.Dispose();
        _pattern.Dispose();
        _rows.Dispose();
    }

    /// <summary>Only the keys that begin as the pattern does are read, which is also all that the token must allow.</summary>
    private void List(Goal goal, ReadOnlySpan<byte> pattern, ReadOnlySpan<byte> start, long limit)
    {
        (_goal, _limit) = (goal, limit);
        _pattern.Append(pattern);
        var prefix = Glob.PrefixOf(pattern, stackalloc byte[pattern.Length]);
        Span<byte> end = stackalloc byte[prefix.TrimEnd(byte.MaxValue).Length];
        prefix[..end.Length].CopyTo(end);
        if (!end.IsEmpty)
            end[^1]++;
        AskForRows(start.SequenceCompareTo(prefix) > 0 ? start : prefix, end, ScanStyle.KeysOnly);
    }

    private void AskForRows(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to, ScanStyle style) =>
        Ask(new Scan(from, to, (int)Math.Min(_limit, int.MaxValue), style));

    private void Ask(in Scan scan) => scan.Write(_pending.Extend(scan.Size));

    private void TakeCount(in Scan scan, Operation result)
    {
        var count = MemoryMarshal.Read<ShardCount>(result.Operand);
        _count += count.Keys;
        if (!result.Key.IsEmpty)
            Ask(new Scan(result.Key, scan.To, count.Shard, ScanStyle.Count));
    }

    private void TakeRow(Operation row)
    {
        _limit--;
        if (_goal is Goal.Keys or Goal.Page && !Glob.Matches(_pattern.Span, row.Key))
            return;

        // The n-th candidate replaces the one chosen so far with a chance of one in n, which gives each the same chance.
        _count++;
        if (_goal == Goal.RandomKey && Random.Shared.NextInt64(_count) > 0)
            return;
        if (_goal == Goal.RandomKey)
            _rows.Clear();

        Rows.Bulk(row.Key);
        if (_goal == Goal.Rows)
            Rows.Bulk(row.Operand);
    }

    private void Resume(in Scan scan, ReadOnlySpan<byte> bound)
    {
        if (_limit > 0)
            AskForRows(scan.IsReverse ? scan.From : bound, scan.IsReverse ? bound : scan.To, scan.Style);
        else if (_goal == Goal.Page)
            _cursor = protocol.Node.Cursors.Issue(bound);
    }
}
