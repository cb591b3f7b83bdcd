using System.Runtime.InteropServices;

namespace K2Fast.Protocol;

/// <summary>
/// The first frame on a link from a core of one node to another node. The SHA-256 of the cluster's secret follows it. A
/// <see cref="ReplyHeader"/> on call 0 answers it. Each later frame is the index of a core, in one byte, and a message for it.
/// Receipts are like that answer. Either ends with the version of the sender's map, if that leaves the caller out.
/// </summary>
/// <param name="From">The core that calls.</param>
/// <param name="To">The number of the node that it means to reach.</param>
/// <param name="Caller">Drawn when that core started. A new link from the same caller replaces the old one.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct PeerHello(uint Magic, ushort Version, ushort From, ushort To, long Caller)
{
    /// <summary>"K2FP".</summary>
    public const uint K2FastPeer = 0x5046_324B;

    public const ushort CurrentVersion = 2;

    /// <summary>What an operator should do about nodes of different versions.</summary>
    public const string VersionRemedy = "stop every node, and then start them all with the same program";

    /// <summary>What a frame adds to its message.</summary>
    public const int RouteBytes = 1;

    /// <summary>Whether a first frame claims to come from a node. It proves nothing.</summary>
    public static bool Begins(ReadOnlySpan<byte> frame) => MemoryMarshal.TryRead(frame, out uint magic) && magic == K2FastPeer;
}
