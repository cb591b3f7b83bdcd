using System.Runtime.InteropServices;

namespace K2Fast.Storage;

/// <summary>A head's value: a header, bytes of any length, and their checksum.</summary>
internal static class HeadFormat
{
    /// <summary>The most that a back end must hold in one head.</summary>
    public const int MaxBytes = 1024 * 1024;

    public static string PathIn(string folder) => Path.Join(folder, "head");

    public static byte[] Encode<T>(in T header, ReadOnlySpan<byte> rest, string folder) where T : unmanaged, IFileHeader
    {
        var bytes = new byte[HeaderCodec.SizeOf<T>() + rest.Length + sizeof(uint)];
        if (bytes.Length > MaxBytes)
            throw new IOException($"{PathIn(folder)} would exceed its limit of {MaxBytes} bytes");

        HeaderCodec.Write(bytes, header);
        rest.CopyTo(bytes.AsSpan(HeaderCodec.SizeOf<T>()));
        MemoryMarshal.Write(bytes.AsSpan(^sizeof(uint)), Crc32C.Of(rest));
        return bytes;
    }

    /// <exception cref="DamageException">It is not a sound head of this kind and version.</exception>
    public static T Decode<T>(ReadOnlySpan<byte> bytes, string folder, out ReadOnlySpan<byte> rest)
        where T : unmanaged, IFileHeader
    {
        var header = HeaderCodec.Read<T>(bytes, PathIn(folder));
        rest = bytes[HeaderCodec.SizeOf<T>()..];
        if (rest.Length < sizeof(uint) || BitConverter.ToUInt32(rest[^sizeof(uint)..]) != Crc32C.Of(rest[..^sizeof(uint)]))
            throw new DamageException(PathIn(folder), HeaderCodec.SizeOf<T>(), "the head is damaged");
        rest = rest[..^sizeof(uint)];
        return header;
    }
}
