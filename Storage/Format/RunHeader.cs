using System.Runtime.InteropServices;

namespace K2Fast.Storage;

/// <summary>The start of a record of the common log, whose other bytes are a run of one shard's records.</summary>
/// <param name="Position">How many bytes of records that shard had before the run.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct RunHeader(ushort Shard, long Position)
{
    public const int Bytes = 10;
}
