namespace K2Fast.Peers;

/// <summary>What has been sent to the other nodes of one region.</summary>
/// <param name="Bytes">With their framing, but before TLS.</param>
/// <param name="Dropped">Messages that found their link's queue full, or waited in vain for it to come up.</param>
internal readonly record struct PeerTraffic(long Messages, long Bytes, long Dropped)
{
    public static PeerTraffic operator +(PeerTraffic left, PeerTraffic right) =>
        new(left.Messages + right.Messages, left.Bytes + right.Bytes, left.Dropped + right.Dropped);
}
