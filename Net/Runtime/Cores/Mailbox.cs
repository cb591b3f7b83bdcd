using System.Buffers.Binary;
using K2Fast.Protocol;

namespace K2Fast.Runtime;

/// <summary>
/// One loop's messages to and from every loop of its group, itself included. Each pair's messages stay in order.
/// </summary>
/// <remarks>
/// Each pair of loops has a <see cref="ByteRing"/> in each direction, with one writer and one reader, so no locks are needed. A
/// message is first queued with its sender. A flush copies what fits into the ring, and rings the receiver's
/// <see cref="Doorbell"/>. What does not fit stays queued, and counts as congestion, which makes the sender stop reading new
/// requests. No message is lost.
/// </remarks>
internal sealed class Mailbox : IDisposable
{
    /// <summary>Room for a client's largest frame, and for the headers that it gains on its way.</summary>
    public const int LongestMessage = Limits.FrameBytes + (64 * 1024);

    private const int CongestedBytes = 4 * 1024 * 1024;
    private const int CongestedBytesWhenCrowded = 256 * 1024;
    private const int SwampedBytes = 32 * 1024 * 1024;

    /// <summary>
    /// A loop's messages to itself may cause more. After this many rounds of them, the rest of the turn goes first.
    /// </summary>
    private const int OwnRounds = 32;

    private const int MessagesPrefetched = 16;

    private readonly int _self;
    private readonly BufferShare _share;
    private readonly ByteQueue[] _outboxes;
    private readonly Peer[] _peers;
    private ByteQueue _ownRound;
    private bool _hasFreshMessages;
    private bool _hasLeftovers;

    /// <param name="rings">By sender and then receiver. They belong to the caller.</param>
    public Mailbox(int self, ByteRing?[][] rings, Action<int> wake, MemoryBudget budget)
    {
        (_self, _share) = (self, budget.Buffers);
        _ownRound = new ByteQueue(budget);
        _outboxes = [.. rings.Select(_ => new ByteQueue(budget))];
        _peers =
        [
            .. Enumerable.Range(0, rings.Length).Where(peer => peer != self).Select(peer =>
                new Peer(_outboxes[peer], rings[self][peer]!, rings[peer][self]!, new ByteQueue(budget), () => wake(peer))),
        ];
    }

    /// <summary>Whether there is something to do that no other loop will ring for.</summary>
    public bool HasWork => _hasFreshMessages || !_outboxes[_self].IsEmpty;

    /// <summary>Some loop has fallen so far behind that no more requests should be read for now.</summary>
    public bool IsSwamped { get; private set; }

    /// <summary>Queues a message, and returns its bytes for the caller to fill before it sends anything else.</summary>
    public Span<byte> Send(int loop, int length)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)length, (uint)LongestMessage, nameof(length));
        _hasFreshMessages |= loop != _self;
        return _outboxes[loop].AddFrame(length);
    }

    /// <summary>There is a queue for each pair of loops, so when memory is short they are judged together.</summary>
    public bool IsCongested(int loop) =>
        _outboxes[loop].Length > CongestedBytes || (_share.IsCrowded && QueuedBytes() > CongestedBytesWhenCrowded);

    /// <summary>Moves queued messages into the rings, as far as they fit. True if that relieved a congestion.</summary>
    public bool Publish(ILoopHandler handler)
    {
        if (!_hasFreshMessages && !_hasLeftovers)
            return false;

        handler.BeforePublish();
        var relieved = IsSwamped = _hasFreshMessages = _hasLeftovers = false;
        foreach (var peer in _peers)
        {
            if (peer.Outbox.IsEmpty)
                continue;

            var queued = peer.Outbox.Length;
            var written = peer.Outgoing.Write(peer.Outbox.Bytes);
            if (written > 0)
            {
                peer.Wake();
                peer.Outbox.Take(written);
            }

            relieved |= queued > CongestedBytes && peer.Outbox.Length <= CongestedBytes;
            IsSwamped |= peer.Outbox.Length > SwampedBytes;
            _hasLeftovers |= written < queued;
        }

        return relieved;
    }

    public void DeliverFromPeers(ILoopHandler handler)
    {
        // The unread bytes lie in two pieces if they wrap. Whatever comes after those has rung the bell again.
        foreach (var peer in _peers)
        {
            if (DeliverPiece(peer, handler))
                DeliverPiece(peer, handler);
        }
    }

    public void DeliverOwn(ILoopHandler handler)
    {
        for (var round = 0; round < OwnRounds && !_outboxes[_self].IsEmpty; round++)
        {
            // The handler sends while it reads, and a queue that grows may move.
            (_ownRound, _outboxes[_self]) = (_outboxes[_self], _ownRound);
            _ownRound.Take(DeliverWholeMessages(_ownRound.Bytes, handler));
        }
    }

    public void Trim() => ForEachQueue(static queue => queue.Trim());

    public void Dispose() => ForEachQueue(static queue => queue.Dispose());

    private static bool DeliverPiece(Peer peer, ILoopHandler handler)
    {
        var piece = peer.Incoming.Peek();
        if (piece.IsEmpty)
            return false;

        if (peer.Unfinished.IsEmpty)
        {
            peer.Unfinished.Add(piece[DeliverWholeMessages(piece, handler)..]);
        }
        else
        {
            peer.Unfinished.Add(piece);
            peer.Unfinished.Take(DeliverWholeMessages(peer.Unfinished.Bytes, handler));
        }

        if (peer.Incoming.Release(piece.Length))
            peer.Wake();
        return true;
    }

    /// <summary>Delivers the whole messages in the bytes, and returns how many bytes those took up.</summary>
    private static int DeliverWholeMessages(ReadOnlySpan<byte> bytes, ILoopHandler handler)
    {
        ReadOnlySpan<byte> rest = bytes, unseen = bytes;
        for (var seen = 0; seen < MessagesPrefetched && TryTakeMessage(ref unseen, out var coming); seen++)
            handler.Prefetch(coming);

        while (TryTakeMessage(ref rest, out var message))
        {
            if (TryTakeMessage(ref unseen, out var coming))
                handler.Prefetch(coming);
            handler.OnMessage(message);
        }

        return bytes.Length - rest.Length;
    }

    private static bool TryTakeMessage(scoped ref ReadOnlySpan<byte> bytes, out ReadOnlySpan<byte> message)
    {
        var isWhole = BinaryPrimitives.TryReadInt32LittleEndian(bytes, out var length)
            && length <= bytes.Length - Frame.PrefixBytes;
        message = isWhole ? bytes.Slice(Frame.PrefixBytes, length) : default;
        bytes = isWhole ? bytes[(Frame.PrefixBytes + length)..] : bytes;
        return isWhole;
    }

    private long QueuedBytes()
    {
        long bytes = 0;
        foreach (var outbox in _outboxes)
            bytes += outbox.Length;
        return bytes;
    }

    private void ForEachQueue(Action<ByteQueue> action)
    {
        action(_ownRound);
        foreach (var outbox in _outboxes)
            action(outbox);
        foreach (var peer in _peers)
            action(peer.Unfinished);
    }

    /// <param name="Unfinished">The start of a message whose end is not in the ring yet.</param>
    private sealed record Peer(ByteQueue Outbox, ByteRing Outgoing, ByteRing Incoming, ByteQueue Unfinished, Action Wake);
}
