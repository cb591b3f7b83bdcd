using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Refers to one key, its read mark and its entries, newest first. It is good until the stream goes or moves.</summary>
internal readonly unsafe struct WriteStream
{
    private readonly Header* _header;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public WriteStream(Slab streams, uint handle)
    {
        _header = (Header*)streams.AddressOf(handle);
        Handle = handle;
    }

    public uint Handle { get; }

    public bool IsNull => Handle == 0;

    public ReadOnlySpan<byte> Key => new(_header + 1, _header->KeyLength);

    public ref Timestamp ReadMark => ref _header->ReadMark;

    public bool IsEmpty => _header->Newest == 0;

    /// <summary>The link to the newest entry, which only the index may change.</summary>
    public ref uint NewestHandle => ref _header->Newest;

    public static int BytesFor(int keyLength) => sizeof(Header) + keyLength;

    public static WriteStream Create(Slab streams, ReadOnlySpan<byte> key)
    {
        var stream = new WriteStream(streams, streams.Allocate(BytesFor(key.Length)));
        *stream._header = new Header { KeyLength = (ushort)key.Length };
        key.CopyTo(new Span<byte>(stream._header + 1, key.Length));
        return stream;
    }

    /// <summary>Starts to load the header and the first bytes of the key, which may lie in two cache lines.</summary>
    public void Prefetch()
    {
        Cache.Prefetch(_header);
        Cache.Prefetch((byte*)(_header + 1) + 15);
    }

    /// <summary>18 bytes, followed by the key.</summary>
    [StructLayout(LayoutKind.Sequential, Pack = 2)]
    private struct Header
    {
        public Timestamp ReadMark;
        public uint Newest;
        public ushort KeyLength;
    }
}
