using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>What a file of some kind begins with.</summary>
internal interface IFileHeader
{
    /// <summary>Eight bytes that name the kind.</summary>
    static abstract ReadOnlySpan<byte> Magic { get; }

    /// <summary>The version that is written. Earlier ones have the same fields, and are read too.</summary>
    static virtual ushort Version => 1;
}

/// <summary>
/// Wraps a file's header with its kind, its format version and a checksum. Every version keeps this wrapping, so that an older
/// release can tell a newer file from a damaged one. It fits in a sector, so a power cut leaves it all old or all new.
/// </summary>
internal static class HeaderCodec
{
    public const int MaxBytes = 512;

    private const int PrefixBytes = 12;

    public static int SizeOf<T>() where T : unmanaged => PrefixBytes + Unsafe.SizeOf<T>() + sizeof(uint);

    public static void Write<T>(Span<byte> bytes, in T header) where T : unmanaged, IFileHeader
    {
        var prefix = new Prefix(BitConverter.ToUInt64(T.Magic), T.Version, (ushort)Unsafe.SizeOf<T>());
        var rest = Frame.Put(Frame.Put(bytes, prefix), header);
        Frame.Put(rest, Crc32C.Of(bytes[..^rest.Length]));
    }

    /// <exception cref="DamageException">It is not a sound header of this kind, in a version that this release reads.</exception>
    public static T Read<T>(IDiskFile file, string path) where T : unmanaged, IFileHeader => Read<T>(file, path, 0, out _);

    /// <inheritdoc cref="Read{T}(IDiskFile, string)"/>
    public static T Read<T>(IDiskFile file, string path, long offset, out int version) where T : unmanaged, IFileHeader
    {
        Span<byte> buffer = stackalloc byte[MaxBytes];
        var header = Read<T>(buffer[..file.Read(offset, buffer)], path, offset);
        version = MemoryMarshal.Read<Prefix>(buffer).Version;
        return header;
    }

    /// <inheritdoc cref="Read{T}(IDiskFile, string)"/>
    public static T Read<T>(ReadOnlySpan<byte> bytes, string path, long offset = 0) where T : unmanaged, IFileHeader
    {
        if (!MemoryMarshal.TryRead(bytes, out Prefix prefix) || !bytes.StartsWith(T.Magic))
            throw new DamageException(path, offset, "the header is missing");

        var end = PrefixBytes + prefix.Length;
        var isSound = end + sizeof(uint) <= bytes.Length && BitConverter.ToUInt32(bytes[end..]) == Crc32C.Of(bytes[..end]);
        if (prefix.Version > T.Version)
        {
            var what = $"format version {prefix.Version} is newer than this release reads ({T.Version})";
            throw new DamageException(path, offset, what + (isSound ? "; upgrade K2Fast" : ", or the header is damaged"))
            {
                IsNewerFormat = isSound,
            };
        }

        if (!isSound || prefix.Version == 0 || prefix.Length != Unsafe.SizeOf<T>())
            throw new DamageException(path, offset, "the header is damaged");
        return MemoryMarshal.Read<T>(bytes[PrefixBytes..]);
    }

    [StructLayout(LayoutKind.Sequential, Pack = 1)]
    private readonly record struct Prefix(ulong Magic, ushort Version, ushort Length);
}
