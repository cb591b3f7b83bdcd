using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace K2Fast.Protocol;

/// <summary>
/// Everything travels in frames: a 32-bit length, then a body of that many bytes. A body is a fixed header, whose packed struct
/// is its wire form, and then operations. All numbers are little-endian.
/// </summary>
/// <remarks>
/// <para>
/// This folder defines what clients, nodes and oracles say to each other; docs/reference/protocol.md describes the client's part.
/// A client opens with a <see cref="Hello"/>. It then sends requests, each a <see cref="RequestHeader"/> and operations, and gets
/// replies, each a <see cref="ReplyHeader"/> and results. A call number pairs a reply with its request, so many can be in flight.
/// </para>
/// <para>
/// Headers and operations are read where they lie, with no allocation. Bytes from a socket may be anything, so they are read with
/// the Try methods, which check every length. Released programs depend on these layouts: add to them, but change nothing.
/// </para>
/// </remarks>
internal static class Frame
{
    public const int PrefixBytes = sizeof(uint);

    /// <summary>Takes a header off the front of <paramref name="body"/>, or returns false if it is too short.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static bool TryTake<T>(ref ReadOnlySpan<byte> body, out T header) where T : unmanaged
    {
        if (!MemoryMarshal.TryRead(body, out header))
            return false;
        body = body[Unsafe.SizeOf<T>()..];
        return true;
    }

    /// <summary>Takes a header off the front of bytes that are known to hold one. It is good for as long as they are.</summary>
    /// <remarks>
    /// Hot paths keep the reference. A packed struct is copied in overlapping pieces, and the processor stalls when it next reads
    /// a field that spans two of them.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ref readonly T Take<T>(scoped ref ReadOnlySpan<byte> body) where T : unmanaged
    {
        ref readonly var header = ref MemoryMarshal.AsRef<T>(body);
        body = body[Unsafe.SizeOf<T>()..];
        return ref header;
    }

    /// <summary>Writes a header at the front of <paramref name="body"/>, and returns the space after it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Span<byte> Put<T>(Span<byte> body, scoped in T header) where T : unmanaged
    {
        MemoryMarshal.Write(body, in header);
        return body[Unsafe.SizeOf<T>()..];
    }
}
