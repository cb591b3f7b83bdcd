using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>A coordinator's record of a wait or a feed. It is no transaction, so an idle one costs next to nothing.</summary>
internal abstract class Subscription
{
    public required Session Session { get; init; }

    /// <summary>The number by which its session knows it.</summary>
    public required uint Number { get; init; }

    /// <summary>The name by which shards know it.</summary>
    public required Timestamp Id { get; init; }

    /// <summary>As an operation.</summary>
    public required byte[] Range { get; init; }

    public required ushort[] Shards { get; init; }

    /// <summary>The call that is still to be answered, if any.</summary>
    public uint? Call { get; set; }

    /// <summary>When shards were last sent its request, by <see cref="CoreContext.Uptime"/>.</summary>
    public long SentAt { get; set; }
}

internal sealed class Wait : Subscription
{
    public required Timestamp After { get; init; }

    /// <summary>How long after <see cref="Subscription.SentAt"/> it is sent again.</summary>
    public long Pause { get; set; }

    /// <summary>A shard has told of a change, whose timestamp true time has yet to pass.</summary>
    public bool HasChanged { get; set; }
}
