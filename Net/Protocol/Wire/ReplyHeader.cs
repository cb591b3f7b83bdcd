using System.Runtime.InteropServices;

namespace K2Fast.Protocol;

[Flags]
internal enum ReplyOptions : byte
{
    None = 0,

    /// <summary>Writes were committed, at the reply's timestamp.</summary>
    Committed = 1,

    /// <summary>A condition of the batch did not hold.</summary>
    ElseTaken = 2,

    /// <summary>The node has a newer map than the last that it sent on this connection.</summary>
    MapChanged = 4,

    /// <summary>
    /// The transaction has seen a commit that may still be lost. Its own commit confirms what it has read, and so does a step
    /// with no operations. Until then, nothing that follows from its results may leave the client.
    /// </summary>
    Provisional = 8,
}

/// <summary>
/// The start of every reply. Results follow it or, after an error, a message in UTF-8. An error on call 0 is about the
/// connection itself, which the server then closes. <c>outcome_unknown</c> for a commit means that the client should settle it.
/// </summary>
/// <param name="Timestamp">The transaction's timestamp or, with an error, the server's time.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct ReplyHeader(uint Call, ErrorCode Error, ReplyOptions Options, Timestamp Timestamp)
{
    public const int Bytes = 18;
}
