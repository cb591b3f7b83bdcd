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
/// <param name="IsFramed">False if it came through the <see cref="StreamPort"/>.</param>
internal readonly record struct Caller(RawSocket Socket, TlsSocket? Tls, Admission Admission, bool IsFramed = true);

/// <summary>
/// A second port, whose connections are not cut into frames: the handler parses their bytes, in
/// <see cref="ILoopHandler.OnInput"/>. They share TLS and all limits with the others.
/// </summary>
/// <param name="NeedsGreeting">Whether one is closed unless <see cref="Connection.NoteGreeting"/> is called in time.</param>
internal sealed record StreamPort(Listener Listener, bool NeedsGreeting);

/// <summary>A connection on its way from one loop to another.</summary>
internal sealed record MovingConnection(Caller Caller, byte[] Unread, bool HasSpoken);
