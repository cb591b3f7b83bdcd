using System.Runtime.InteropServices;
using K2Fast.Protocol;
using K2Fast.Storage;
using K4os.Compression.LZ4;

namespace K2Fast.Engine;

/// <summary>A replica tells its primary how far it has come. That asks for records, and makes room for more.</summary>
/// <param name="SentAt">By the replica's clock, so that a late copy can be ignored.</param>
/// <param name="FirstCut">Tells which log it has been following, or 0.</param>
/// <param name="Position">In the primary's log, or <see cref="Nowhere"/>.</param>
/// <param name="Transfer">The snapshot transfer that it is taking in, or 0.</param>
/// <param name="Rewinds">Something was lost, so all from here on is to be sent again.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Follow(
    ushort Core, ushort Region, long SentAt, long FirstCut, long Position, long Transfer, long TransferPosition, bool Rewinds)
{
    public const long Nowhere = -1;
}

/// <summary>Followed by <paramref name="Bytes"/> of records, packed.</summary>
/// <param name="Transfer">0 for records of the log. Otherwise they are part of that transfer, and the rest applies.</param>
/// <param name="Base">The position in the log that the transfer stands for.</param>
/// <param name="HeadEnd">Where the transfer's unresolved transactions end, and its keys begin.</param>
/// <param name="Replaces">The transfer is for a replica that is stuck at this position, and for no other.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Shipment(
    long From, int Bytes, long Transfer = 0, long Base = 0, long HeadEnd = 0, long Replaces = 0, bool IsLast = false)
{
    /// <summary>A shipment is about no transaction, so the place of one in its envelope carries its checksums.</summary>
    public Envelope EnvelopeFor(ushort shard, ReadOnlySpan<byte> packed) =>
        new(MessageKind.Shipment, shard, new Timestamp(Crc32C.Of(packed), Crc32C.OfValue(this)));

    public bool IsIntact(in Envelope envelope, ReadOnlySpan<byte> packed) => envelope == EnvelopeFor(envelope.Shard, packed);
}

/// <summary>Records travel, and lie in a replica's log, as an LZ4 block. If that is no shorter, they stay as they are.</summary>
internal sealed class Packer(MemoryBudget budget) : IDisposable
{
    private const int SkippedPerTried = 15;

    private readonly NativeBuffer _scratch = new(budget.Buffers, keptCapacity: 512 * 1024);
    private long _bytesToSkip;

    /// <summary>
    /// Packing takes an eighth of a busy primary's time. So after records that it does not halve, it only samples, unless the
    /// link is slow. The result is good until the next call.
    /// </summary>
    public ReadOnlySpan<byte> Pack(ReadOnlySpan<byte> records, bool isLinkSlow)
    {
        if (!isLinkSlow && records.Length <= _bytesToSkip)
        {
            _bytesToSkip -= records.Length;
            return records;
        }

        _scratch.Clear();
        var packed = _scratch.Extend(LZ4Codec.MaximumOutputSize(records.Length));
        var length = LZ4Codec.Encode(records, packed);
        _bytesToSkip = 2 * length > records.Length ? (long)SkippedPerTried * records.Length : 0;
        return length > 0 && length < records.Length ? packed[..length] : records;
    }

    /// <summary>The result is good until the next call. A damaged block gives fewer bytes than were asked for.</summary>
    public ReadOnlySpan<byte> Unpack(ReadOnlySpan<byte> packed, int bytes)
    {
        if (packed.Length == bytes)
            return packed;
        _scratch.Clear();
        var records = _scratch.Extend(bytes);
        return records[..Math.Max(0, LZ4Codec.Decode(packed, records))];
    }

    public void Dispose() => _scratch.Dispose();
}
