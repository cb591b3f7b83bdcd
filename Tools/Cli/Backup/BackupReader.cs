using System.Buffers.Binary;
using System.IO.Hashing;
using System.Runtime.InteropServices;
using K2Fast.Cli.Files;
using K2Fast.Client;
using K2Fast.Protocol;
using K4os.Compression.LZ4;
using static K2Fast.Cli.Backup.BackupFormat;

namespace K2Fast.Cli.Backup;

/// <summary>
/// Reads a backup, and checks all of it on the way. It is whole only if <see cref="ReadRows"/> runs to its end.
/// </summary>
internal sealed class BackupReader
{
    private readonly Stream _input;
    private readonly string _name;
    private readonly byte[] _block = new byte[LongestBlock];
    private readonly byte[] _compressed = new byte[LZ4Codec.MaximumOutputSize(LongestBlock)];
    private long _offset;
    private long _sectionOffset;
    private long _checksum;

    public BackupReader(Stream input, string name)
    {
        (_input, _name) = (input, name);
        Header header = default;
        var bytes = MemoryMarshal.AsBytes(new Span<Header>(ref header));
        Read(bytes[..sizeof(ulong)]);
        if (header.Magic != Magic)
            throw Refusal("is not a K2Fast backup; JSON Lines and CSV are loaded with import");

        // A newer format may lay out the rest differently, so the version is looked at before the checksum.
        Read(bytes[sizeof(ulong)..]);
        if (header.Version > BackupFormat.Version)
            throw Refusal($"has format version {header.Version}, which is newer than this k2fast reads; upgrade k2fast");

        Check(bytes);
        Snapshot = header.Snapshot;
        var bounds = new byte[header.FromBytes + header.ToBytes];
        ReadSection(bounds);
        Range = new KeyRange(bounds[..header.FromBytes], bounds[header.FromBytes..]);
    }

    public Timestamp Snapshot { get; }

    /// <summary>The backup holds every key that this range had, and no other.</summary>
    public KeyRange Range { get; }

    /// <summary>The first key with an expiry time among the rows that have been read, if there is one.</summary>
    public byte[]? ExpiringKey { get; private set; }

    public IEnumerable<Row> ReadRows()
    {
        long rows = 0;
        while (ReadBlock() is > 0 and var length)
        {
            for (var at = 0; at < length; rows++)
                yield return ReadRow(_block.AsSpan(0, length), ref at);
        }

        if (ReadFixed<long>() != rows)
            throw Damage("the number of rows is wrong");

        _sectionOffset = _offset;
        if (_input.ReadByte() >= 0)
            throw Damage("there are bytes after its end");
    }

    /// <summary>Returns the block's length, which is 0 after the last.</summary>
    private int ReadBlock()
    {
        var header = ReadFixed<BlockHeader>();
        if (header == default)
            return 0;
        if (header.PlainBytes is <= 0 or > LongestBlock || (uint)header.CompressedBytes > _compressed.Length)
            throw Damage("a block's length is impossible");

        var compressed = _compressed.AsSpan(0, header.CompressedBytes);
        ReadSection(compressed);
        return LZ4Codec.Decode(compressed, _block) == header.PlainBytes
            ? header.PlainBytes
            : throw Damage("a block does not decompress");
    }

    private Row ReadRow(ReadOnlySpan<byte> block, ref int at)
    {
        var row = block[at..];
        if (row.Length < RowHeaderBytes)
            throw Damage("a row is cut short");

        int keyLength = BinaryPrimitives.ReadUInt16LittleEndian(row);
        var valueLength = BinaryPrimitives.ReadInt32LittleEndian(row[2..]);
        var expires = (keyLength & ExpiresFlag) != 0;
        var keyStart = RowHeaderBytes + (expires ? sizeof(long) : 0);
        keyLength &= ~ExpiresFlag;
        if (keyLength is 0 or > Limits.KeyBytes
            || valueLength is < 0 or > Limits.ValueBytes
            || keyStart + keyLength + valueLength > row.Length)
            throw Damage("a row's length is impossible");

        var expiresAt = expires ? BinaryPrimitives.ReadInt64LittleEndian(row[RowHeaderBytes..]) : Expiry.NoTime;
        if (expiresAt < 0)
            throw Damage("a row's expiry time is impossible");

        var key = row.Slice(keyStart, keyLength);
        if (key.SequenceCompareTo(Range.From.Span) < 0 || !Keys.IsBeforeEnd(key, Range.To.Span))
            throw Damage("a key is outside the backup's range");

        if (expires)
            ExpiringKey ??= key.ToArray();

        at += keyStart + keyLength + valueLength;
        return new Row(key.ToArray(), row.Slice(keyStart + keyLength, valueLength).ToArray()) { ExpiresAt = expiresAt };
    }

    private T ReadFixed<T>()
        where T : unmanaged
    {
        T section = default;
        ReadSection(MemoryMarshal.AsBytes(new Span<T>(ref section)));
        return section;
    }

    private void ReadSection(Span<byte> section)
    {
        _sectionOffset = _offset;
        Read(section);
        Check(section);
    }

    private void Check(ReadOnlySpan<byte> section)
    {
        var expected = (long)XxHash3.HashToUInt64(section, _checksum);
        Read(MemoryMarshal.AsBytes(new Span<long>(ref _checksum)));
        if (_checksum != expected)
            throw Damage("a checksum does not match");
    }

    private void Read(Span<byte> bytes)
    {
        var count = _input.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false);
        _offset += count;
        if (count < bytes.Length)
            throw Refusal($"is not a whole backup: it is cut short at offset {_offset}");
    }

    private CommandException Damage(string what) => Refusal($"is damaged at offset {_sectionOffset}: {what}");

    private CommandException Refusal(string reason) => new(ErrorCode.Invalid, $"{_name} {reason}");
}
