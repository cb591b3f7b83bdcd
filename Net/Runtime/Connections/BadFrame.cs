using System.Buffers.Binary;
using K2Fast.Protocol;

namespace K2Fast.Runtime;

/// <summary>Says what is wrong with a frame whose length is out of bounds. Often it is another protocol's first word.</summary>
internal static class BadFrame
{
    public static (ErrorCode Code, string Message) Explain(ReadOnlySpan<byte> bytes, bool isFirst, int limit)
    {
        var length = BinaryPrimitives.ReadUInt32LittleEndian(bytes);
        if (isFirst && bytes is [0x16, 0x03, ..])
            return (ErrorCode.Invalid, "this looks like TLS, but this server was started without it");
        if (isFirst && GuessProtocol(bytes) is { } protocol)
            return (ErrorCode.Invalid, $"this looks like {protocol}, but this port speaks only the K2Fast protocol");
        if (length == 0)
            return (ErrorCode.Invalid, "a frame is empty");
        return (ErrorCode.TooLarge, isFirst
            ? $"the first frame has {length} bytes, and the limit is {limit}: is this a K2Fast client?"
            : $"a frame has {length} bytes, and the limit is {limit}");
    }

    private static string? GuessProtocol(ReadOnlySpan<byte> bytes) => bytes switch
    {
        [(byte)'*', >= (byte)'0' and <= (byte)'9', ..] => "Redis",
        _ when bytes.IndexOf(" HTTP/"u8) >= 0 => "HTTP",
        _ when !bytes[..Frame.PrefixBytes].ContainsAnyExceptInRange((byte)'\t', (byte)'~') => "text",
        _ => null,
    };
}
