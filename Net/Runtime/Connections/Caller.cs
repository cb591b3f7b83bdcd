namespace K2Fast.Runtime;

/// <summary>How a connection counts towards its group's limit.</summary>
internal enum Admission
{
    /// <summary>It came past the limit, and is kept only until its first frame shows whether it is a peer.</summary>
    OverLimit,

    /// <summary>It counts towards the limit.</summary>
    Client,

    /// <summary>Another node of the cluster. It does not count, and its frames may be as long as a message.</summary>
    Peer,
}

/// <summary>What an accepted connection takes along from loop to loop, and what must be given back when it ends.</summary>
internal readonly record struct Caller(RawSocket Socket, TlsSocket? Tls, Admission Admission);

/// <summary>A connection on its way from one loop to another.</summary>
internal sealed record MovingConnection(Caller Caller, byte[] Unread, bool HasSpoken);
