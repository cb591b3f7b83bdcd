using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>The first block of a segment. Frames follow it without gaps, to the segment's very end.</summary>
/// <param name="Salt">New each time the file is put to use, so that the frames of its last use count for nothing.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct SegmentHeader(ulong StoreId, int Shard, long Number, ulong Salt, int Bytes) : IFileHeader
{
    public static ReadOnlySpan<byte> Magic => "K2FSEGMT"u8;
}

/// <summary>
/// A flush is one frame, unless it is large or meets the end of a segment. It counts only once all of it is there.
/// </summary>
[Flags]
internal enum FlushPart : uint
{
    Middle = 0,
    First = 1,
    Last = 2,
}

/// <summary>The start of one write to a segment. Its payload follows, and then zeros up to the next block.</summary>
/// <param name="Position">The log's position at the payload's first byte.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct LogFrame(ulong Salt, long Position, int Offset, int Length, FlushPart Part, uint PayloadCrc)
{
    /// <summary>The fields, and a checksum of them.</summary>
    public const int HeaderBytes = 36;

    public const int MaxBytes = 1024 * 1024;

    public static int PaddedBytes(int payloadBytes, int blockBytes) =>
        (HeaderBytes + payloadBytes + blockBytes - 1) & -blockBytes;

    /// <summary>True if the bytes begin with a header that was written at this very place, in this use of the segment.</summary>
    public static bool TryRead(ReadOnlySpan<byte> bytes, in SegmentHeader segment, int offset, out LogFrame frame) =>
        Frame.TryTake(ref bytes, out frame) && frame.Salt == segment.Salt && frame.Offset == offset
        && Frame.TryTake(ref bytes, out uint crc) && crc == Crc32C.OfValue(frame)
        && frame.Length > 0 && frame.Length <= Math.Min(MaxBytes, segment.Bytes - offset) - HeaderBytes;

    public void Write(Span<byte> blocks, ReadOnlySpan<byte> payload)
    {
        var body = Frame.Put(Frame.Put(blocks, this), Crc32C.OfValue(this));
        payload.CopyTo(body);
        body[payload.Length..].Clear();
    }
}
