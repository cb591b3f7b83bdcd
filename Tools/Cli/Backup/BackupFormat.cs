using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Cli.Backup;

/// <summary>
/// A backup is a run of sections, each followed by a 64-bit XXH3 of its bytes: a header, the bounds of the range that was
/// saved, blocks of rows, an empty block, and the number of rows. Each checksum is seeded with the one before, so blocks cannot
/// be dropped, repeated, swapped or taken from another backup. Numbers are little-endian.
/// </summary>
internal static class BackupFormat
{
    /// <summary>Version 1 differs only in that no row has an expiry time.</summary>
    public const uint Version = 2;

    /// <summary>"K2BACKUP".</summary>
    public const ulong Magic = 0x50554B434142324B;

    /// <summary>A block ends with the row that takes it past this.</summary>
    public const int BlockTarget = 256 * 1024;

    /// <summary>A row is its key's length (16 bits), its value's (32), the key and the value.</summary>
    public const int RowHeaderBytes = 6;

    /// <summary>Set in a key's length if the row's expiry time (64 bits) comes before the key.</summary>
    public const ushort ExpiresFlag = 0x8000;

    public const int LongestBlock = BlockTarget + RowHeaderBytes + sizeof(long) + Limits.KeyBytes + Limits.ValueBytes;

    /// <summary>Every version starts with the magic and the version. The two bounds are the next section.</summary>
    [StructLayout(LayoutKind.Sequential, Pack = 1)]
    public readonly record struct Header(ulong Magic, uint Version, Timestamp Snapshot, ushort FromBytes, ushort ToBytes);

    /// <summary>A section of its own, so that a damaged length is never acted on. The LZ4 block is the next section.</summary>
    [StructLayout(LayoutKind.Sequential, Pack = 1)]
    public readonly record struct BlockHeader(int CompressedBytes, int PlainBytes);
}
