using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// A short cut for the commonest request: one get of a key whose primary is on this core. It obeys the same rules as any read,
/// but takes no record and sends no message. One that would have to wait goes to the coordinator, with the timestamp that it has.
/// </summary>
internal sealed class PointReads(CoreContext context, Coordinator coordinator, ShardCopies copies) : IDisposable
{
    private const int MostQueued = 1024, LongestOperation = 256, ReadsPrefetched = 16;

    private readonly List<PointRead> _queued = [];
    private readonly NativeBuffer _operations = new(context.Budget.Buffers, keptCapacity: MostQueued * LongestOperation);

    /// <summary>False if it is any other request, or one that the coordinator would refuse or trace.</summary>
    public bool TryQueue(Session session, in RequestHeader header, ReadOnlySpan<byte> operations)
    {
        if (header.Kind != RequestKind.Batch || (header.Options & ~RequestOptions.ReadOnly) != 0
            || operations.Length > LongestOperation || !Operation.TryRead(operations, out var get)
            || get.Kind != OperationKind.Get || get.Key.IsEmpty || operations.Length != Operation.SizeOf(get.Key.Length, 0))
        {
            return false;
        }

        if (_queued.Count == MostQueued || context.Observer.IsTracing || !session.Grant.Allows(get))
            return false;

        var shard = context.Layout.ShardOf(get.Key);
        if (copies[shard] is not Primary primary || !coordinator.TryIssueAtOnce(out var timestamp))
            return false;

        var hash = primary.Shard.Versions.Hash(get.Key);
        _queued.Add(new PointRead(session, header.Call, header.TimeoutMs, shard, hash, timestamp, _operations.Length));
        _operations.Append(operations);
        return true;
    }

    /// <summary>
    /// It comes after the turn's messages. A read that went before them would make the older writes among them conflict.
    /// </summary>
    public void Serve()
    {
        if (_queued.Count == 0)
            return;

        var reads = _queued.AsSpan();
        var knownTime = context.Clock.Now.Earliest;
        for (var index = -ReadsPrefetched; index < reads.Length; index++)
        {
            if (index + ReadsPrefetched < reads.Length)
                Prefetch(reads[index + ReadsPrefetched]);
            if (index >= 0 && !reads[index].Session.IsClosed)
                Serve(reads[index], knownTime);
        }

        _queued.Clear();
        _operations.Clear();
    }

    public void Dispose() => _operations.Dispose();

    private void Prefetch(in PointRead read) => copies[read.Shard]?.Shard.Versions.Prefetch(read.Hash);

    private void Serve(in PointRead read, long knownTime)
    {
        var get = Operation.Read(_operations.Span[read.Offset..]);
        if (copies[read.Shard] is Primary primary && primary.TryRead(get.Key, read.Hash, read.Timestamp, out var version)
            && (version.IsNull || (version.Timestamp.Nanoseconds < knownTime && version.Value.Length <= Transactions.SmallBytes)))
        {
            var isAbsent = version.IsNull || version.IsDeletion;
            var value = isAbsent ? default : version.Value;
            var header = new ReplyHeader(read.Call, ErrorCode.None, ReplyOptions.None, read.Timestamp);
            var body = read.Session.BeginReply(header, Operation.SizeOf(0, value.Length));
            Operation.Write(body, isAbsent ? OperationKind.Absent : OperationKind.Found, default, value);
            context.Observer.OnPointRead(get.Bytes);
            return;
        }

        context.Settings.Note(RareBranch.PointReadWaited);
        var request = new RequestHeader { Kind = RequestKind.Batch, Call = read.Call, TimeoutMs = read.TimeoutMs };
        if (coordinator.Open(read.Session, request, get.Bytes, read.Timestamp) is var refusal and not Refusal.None)
            read.Session.Refuse(read.Call, refusal, context.TimeOfDay);
    }

    /// <param name="Offset">Of its operation.</param>
    private readonly record struct PointRead(
        Session Session, uint Call, uint TimeoutMs, int Shard, ulong Hash, Timestamp Timestamp, int Offset);
}
