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

/// <summary>The way back to one client. Frames arrive in order, until the connection breaks.</summary>
internal interface IClientLink
{
    /// <summary>Bytes queued that the client has not taken yet.</summary>
    long Backlog { get; }

    /// <summary>Where the client is, for an operator. Null if that is not known.</summary>
    string? Address => null;

    /// <summary>Queues a frame, and returns its body for the caller to fill before it sends anything else.</summary>
    Span<byte> Send(int length);

    /// <summary>Sends what is queued, and hangs up. The engine is told of it later, as of any other disconnection.</summary>
    void Close();
}
