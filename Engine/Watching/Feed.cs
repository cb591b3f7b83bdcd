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

    // The shard's page in this round. Its changes lie in the feed's pages, between the two offsets.
    public bool IsAwaited;
    public ChangePosition Through;
    public int Start;
    public int End;

    public readonly bool HasUnread => Newest > Position.WholeThrough;
}

/// <summary>A feed at its coordinator: how far each shard has been read, and the merging of their pages.</summary>
internal sealed class Feed(MemoryBudget budget) : Subscription
{
    /// <summary>One for each of its shards.</summary>
    public required FeedPart[] Parts { get; init; }

    /// <summary>The client has been sent every transaction up to here, whole.</summary>
    public required Timestamp Cursor { get; set; }

    /// <summary>What the shards have answered in this round.</summary>
    public NativeBuffer Pages { get; } = new(budget.Buffers);

    public uint Round { get; set; }

    /// <summary>A round has been sent, and its pages have not been merged yet.</summary>
    public bool IsReading { get; set; }

    /// <summary>The low-water mark that the last round was sent with.</summary>
    public long Bound { get; set; }

    /// <summary>When the client last asked for a page, by <see cref="CoreContext.Uptime"/>.</summary>
    public long AskedAt { get; set; }

    /// <summary>The index of a shard that has yet to answer this round, or -1.</summary>
    public int AwaitedPart => Array.FindIndex(Parts, part => part.IsAwaited);

    /// <summary>The timestamp that the next round should reach, to be worth sending. Null if no change is known of.</summary>
    public Timestamp? Wanted
    {
        get
        {
            // A shard whose last page was cut short has more already.
            Timestamp? wanted = null;
            foreach (ref var part in Parts.AsSpan())
            {
                var next = part.Position.WholeThrough < LastBelow(Bound) ? Cursor.Successor : part.Newest;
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
    public void Merge(NativeBuffer reply, int replyBytes)
    {
        var last = Timestamp.MaxValue;
        foreach (ref var part in Parts.AsSpan())
            last = part.Through.Timestamp < last ? part.Through.Timestamp : last;

        var current = default(Timestamp);
        while (reply.Length < replyBytes && IndexOfNext() is var next and >= 0 && HeadOf(Parts[next]).Timestamp <= last)
        {
            ref var part = ref Parts[next];
            ReadOnlySpan<byte> rest = Pages.Span[part.Start..part.End];
            part.Position = Frame.Take<ChangePosition>(ref rest);
            if (part.Position.Timestamp != current)
                AppendTransaction(reply, current = part.Position.Timestamp);

            var change = Operation.Read(rest).Bytes;
            reply.Append(change);
            part.Start = part.End - (rest.Length - change.Length);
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

        Pages.Clear();
    }

    private static void AppendTransaction(NativeBuffer reply, Timestamp timestamp) =>
        Operation.Append(reply, OperationKind.Transaction, default, MemoryMarshal.AsBytes(new Span<Timestamp>(ref timestamp)));

    private ChangePosition HeadOf(in FeedPart part) => MemoryMarshal.Read<ChangePosition>(Pages.Span[part.Start..]);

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
