namespace K2Fast.Runtime;

/// <summary>How a connection counts towards its group's limit.</summary>
internal enum Standing
{
    /// <summary>It came past the limit, and is kept only to see whether it is a peer.</summary>
    Unseated,

    Seated,

    /// <summary>Another node of the cluster. It takes no seat, and its frames may be as long as a message.</summary>
    Peer,
}

/// <summary>What an accepted connection takes along from loop to loop, and what must be given back when it ends.</summary>
internal readonly record struct Caller(RawSocket Socket, TlsSocket? Tls, Standing Standing);

/// <summary>A connection on its way from one loop to another.</summary>
internal sealed record MovingConnection(Caller Caller, byte[] Unread, bool HasSpoken);
