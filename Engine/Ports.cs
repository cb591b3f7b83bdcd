namespace K2Fast.Engine;

/// <summary>
/// Carries messages between cores, named by <see cref="Protocol.CoreId"/>, a core's own to itself included. They may be late,
/// lost, repeated or reordered.
/// </summary>
internal interface INetwork
{
    /// <summary>Queues a message, and returns its bytes for the caller to fill before it sends anything else.</summary>
    Span<byte> Send(int core, int length);

    /// <summary>Whether so much is queued for that core that reads, whose answers may be large, should wait.</summary>
    bool IsCongested(int core);

    /// <summary>False from a failed attempt to reach that core until one succeeds. True promises nothing.</summary>
    bool CanReach(int core) => true;

    /// <summary>The version of the protocol between nodes that messages to that core must keep to.</summary>
    int VersionWith(int core) => Protocol.PeerVersions.Current.Highest;
}
