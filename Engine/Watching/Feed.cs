using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>How far a feed has come on one shard.</summary>
internal struct FeedPart
{
    /// <summary>The client has been sent every change up to here.</summary>
    public ChangePosition Position;

    /// <summary>The copy of the shard that the position came from.</summary>
    public ulong Copy;

    /// <summary>The latest change that the shard has told of.</summary>
    public Timestamp Newest;

    /// <summary>The change that it last sent a notice of, which was then the only one that was unread.</summary>
    public Timestamp Noticed;

    // The shard's page in this round. Its changes lie in the feed's pages, between the two offsets.
    public bool IsAwaited;
    public ChangePosition Through;
    public int Start;
    public int End;

    public readonly bool HasUnread => Newest > Position.WholeThrough;
}

/// <summary>A feed at its coordinator: how far each shard has been read, and the merging of their pages.</summary>
internal sealed class Feed : Subscription
{
    /// <summary>One for each of its shards.</summary>
    public required FeedPart[] Parts { get; init; }

    /// <summary>The client has been sent every transaction up to here, whole.</summary>
    public required Timestamp Cursor { get; set; }

    /// <summary>What the shards have answered in this round. Null from when that is merged until the next is sent.</summary>
    public NativeBuffer? Pages { get; set; }

    public uint Round { get; set; }

    /// <summary>Unless it is behind, it is not read again before this moment, by the clock's elapsed time.</summary>
    public long RestsUntil { get; set; }

    /// <summary>The low-water mark that the last round was sent with.</summary>
    public long Bound { get; set; }

    /// <summary>When the client last asked for a page, by <see cref="CoreContext.Uptime"/>.</summary>
    public long AskedAt { get; set; }

    /// <summary>The index of a shard that has yet to answer this round, or -1.</summary>
    public int AwaitedPart => Array.FindIndex(Parts, part => part.IsAwaited);

    /// <summary>Whether a shard has more already, because its last page was cut short.</summary>
    public bool IsBehind => Wanted == Cursor.Successor && Cursor < LastBelow(Bound);

    /// <summary>The timestamp that the next round should reach, to be worth sending. Null if no change is known of.</summary>
    public Timestamp? Wanted
    {
        get
        {
            // Of the changes that came during a round, only the newest is known. So any advance may bring one.
            Timestamp? wanted = null;
            foreach (ref var part in Parts.AsSpan())
            {
                var next = part.Position.WholeThrough < LastBelow(Bound) ? Cursor.Successor
                    : Timestamp.Max(part.Noticed, part.Position.WholeThrough.Successor);
                wanted = part.HasUnread && !(wanted < next) ? next : wanted;
            }

            return wanted;
        }
    }

    /// <summary>How far a feed can go if nothing more can commit below that time.</summary>
    public static Timestamp LastBelow(long resolved) => new(resolved - 1, 0);

    /// <summary>
    /// Appends this round's changes in the order of their timestamps, as far as every shard has been read. Those that are left
    /// over are dropped and read again, so a feed holds no changes between two pages.
    /// </summary>
    /// <returns>The number of changes.</returns>
    /// <remarks>It is called once a page, so the runtime would take minutes to find that it is hot.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int Merge(NativeBuffer reply, int replyBytes)
    {
        var last = Timestamp.MaxValue;
        foreach (ref var part in Parts.AsSpan())
            last = part.Through.Timestamp < last ? part.Through.Timestamp : last;

        var (current, count) = (default(Timestamp), 0);
        while (reply.Length < replyBytes && IndexOfNext() is var next and >= 0 && HeadOf(Parts[next]).Timestamp <= last)
        {
            ref var part = ref Parts[next];
            ReadOnlySpan<byte> rest = Pages!.Span[part.Start..part.End];
            part.Position = Frame.Take<ChangePosition>(ref rest);
            if (part.Position.Timestamp != current)
                AppendTransaction(reply, current = part.Position.Timestamp);

            var change = Operation.Read(rest).Bytes;
            reply.Append(change);
            part.Start = part.End - (rest.Length - change.Length);
            count++;
        }

        Cursor = Timestamp.MaxValue;
        foreach (ref var part in Parts.AsSpan())
        {
            // Up to its first change that is left over, a shard has nothing more.
            if (part.Start == part.End)
                part.Position = part.Through;
            else if (HeadOf(part).Timestamp is var left && left > part.Position.Timestamp)
                part.Position = ChangePosition.EndOf(left.Predecessor);
            Cursor = part.Position.WholeThrough < Cursor ? part.Position.WholeThrough : Cursor;
        }

        return count;
    }

    private static void AppendTransaction(NativeBuffer reply, Timestamp timestamp) =>
        Operation.Append(reply, OperationKind.Transaction, default, MemoryMarshal.AsBytes(new Span<Timestamp>(ref timestamp)));

    private ChangePosition HeadOf(in FeedPart part) => MemoryMarshal.Read<ChangePosition>(Pages!.Span[part.Start..]);

    /// <summary>Which shard has the earliest change that is left, or -1 if none has any.</summary>
    private int IndexOfNext()
    {
        var (best, earliest) = (-1, Timestamp.MaxValue);
        for (var index = 0; index < Parts.Length; index++)
        {
            if (Parts[index].Start < Parts[index].End && HeadOf(Parts[index]).Timestamp is var head && head < earliest)
                (best, earliest) = (index, head);
        }

        return best;
    }
}
