using System.Runtime.InteropServices;

namespace K2Fast.Protocol;

/// <summary>
/// The first frame on a link from a core of one node to another node. The SHA-256 of the cluster's secret follows it. Each later
/// frame is the index of a core, in one byte, and a message for it.
/// </summary>
/// <remarks>
/// The called node sends only receipts, the first of which answers the hello. A receipt is a <see cref="ReplyHeader"/> on call 0,
/// that node's <see cref="PeerVersions"/>, and then the version of its shard map if that leaves the caller out. The hello and the
/// receipt keep this form in all later versions, since they are read before a version is agreed.
/// </remarks>
/// <param name="Versions">The caller's. The highest comes first, where release 0.1.0 has its only one.</param>
/// <param name="From">The core that calls.</param>
/// <param name="To">The number of the node that it means to reach.</param>
/// <param name="Caller">Drawn when that core started. A new link from the same caller replaces the old one.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct PeerHello(uint Magic, PeerVersions Versions, ushort From, ushort To, long Caller)
{
    /// <summary>"K2FP".</summary>
    public const uint K2FastPeer = 0x5046_324B;

    /// <summary>What a frame adds to its message.</summary>
    public const int RouteBytes = 1;

    /// <summary>Whether a first frame claims to come from a node. It proves nothing.</summary>
    public static bool Begins(ReadOnlySpan<byte> frame) => MemoryMarshal.TryRead(frame, out uint magic) && magic == K2FastPeer;
}
