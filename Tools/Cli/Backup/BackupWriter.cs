using System.Buffers.Binary;
using System.IO.Hashing;
using System.Runtime.InteropServices;
using K2Fast.Cli.Files;
using K2Fast.Client;
using K2Fast.Protocol;
using K4os.Compression.LZ4;
using static K2Fast.Cli.Backup.BackupFormat;

namespace K2Fast.Cli.Backup;

internal sealed class BackupWriter : IRowWriter
{
    private readonly Stream _output;
    private readonly byte[] _block = new byte[LongestBlock];
    private readonly byte[] _compressed = new byte[LZ4Codec.MaximumOutputSize(LongestBlock)];
    private int _used;
    private long _rows;
    private long _checksum;

    public BackupWriter(Stream output, Timestamp snapshot, KeyRange range)
    {
        _output = output;
        WriteFixed(new Header(Magic, BackupFormat.Version, snapshot, (ushort)range.From.Length, (ushort)range.To.Length));
        WriteSection([.. range.From.Span, .. range.To.Span]);
    }

    public void Write(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, long expiresAt)
    {
        var expires = expiresAt != Expiry.NoTime;
        var keyStart = RowHeaderBytes + (expires ? sizeof(long) : 0);
        var row = _block.AsSpan(_used, keyStart + key.Length + value.Length);
        BinaryPrimitives.WriteUInt16LittleEndian(row, (ushort)(key.Length | (expires ? ExpiresFlag : 0)));
        BinaryPrimitives.WriteInt32LittleEndian(row[2..], value.Length);
        if (expires)
            BinaryPrimitives.WriteInt64LittleEndian(row[RowHeaderBytes..], expiresAt);
        key.CopyTo(row[keyStart..]);
        value.CopyTo(row[(keyStart + key.Length)..]);
        _used += row.Length;
        _rows++;
        if (_used >= BlockTarget)
            WriteBlock();
    }

    public void Finish()
    {
        if (_used > 0)
            WriteBlock();

        WriteFixed(default(BlockHeader));
        WriteFixed(_rows);
    }

    private void WriteBlock()
    {
        var length = LZ4Codec.Encode(_block.AsSpan(0, _used), _compressed);
        WriteFixed(new BlockHeader(length, _used));
        WriteSection(_compressed.AsSpan(0, length));
        _used = 0;
    }

    private void WriteFixed<T>(T section)
        where T : unmanaged => WriteSection(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in section)));

    private void WriteSection(ReadOnlySpan<byte> section)
    {
        _checksum = (long)XxHash3.HashToUInt64(section, _checksum);
        _output.Write(section);
        _output.Write(MemoryMarshal.AsBytes(new ReadOnlySpan<long>(in _checksum)));
    }
}
