using System.Buffers.Binary;

namespace K2Fast.Protocol;

[Flags]
internal enum ScanStyle : byte
{
    None = 0,
    Reverse = 1,

    /// <summary>Rows come without their values.</summary>
    KeysOnly = 2,

    /// <summary>
    /// No rows come, but a <see cref="ShardCount"/> from each shard. It goes with no other style, and needs
    /// <see cref="ServerFeatures.Count"/>.
    /// </summary>
    Count = 4,

    /// <summary>Rows that expire say when. It needs <see cref="ServerFeatures.Expiry"/>.</summary>
    WithExpiry = 8,
}

/// <summary>
/// A scan operation, read in place. Its operand is the limit or a count's shard (32 bits), the style (8), and the range's end.
/// </summary>
internal readonly ref struct Scan(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to, int limitOrShard, ScanStyle style)
{
    public const int FixedOperandBytes = 5;
    public const int AllShards = -1;

    public ReadOnlySpan<byte> From { get; } = from;

    /// <summary>Not included. Empty stands for the end of the key space.</summary>
    public ReadOnlySpan<byte> To { get; } = to;

    /// <summary>The most rows wanted, at least 1. A page may hold fewer.</summary>
    public int Limit => IsCount ? int.MaxValue : limitOrShard;

    /// <summary>The one shard that is asked. Only a count can name one, and any other scan has <see cref="AllShards"/>.</summary>
    public int Shard => IsCount ? limitOrShard : AllShards;

    public ScanStyle Style { get; } = style;

    public bool IsReverse => (Style & ScanStyle.Reverse) != 0;

    public bool IsKeysOnly => (Style & ScanStyle.KeysOnly) != 0;

    public bool IsWithExpiry => (Style & ScanStyle.WithExpiry) != 0;

    public bool IsCount => Style == ScanStyle.Count;

    public int Size => Operation.SizeOf(From.Length, FixedOperandBytes + To.Length);

    public static Scan Of(Operation operation) => new(
        operation.Key,
        operation.Operand[FixedOperandBytes..],
        BinaryPrimitives.ReadInt32LittleEndian(operation.Operand),
        (ScanStyle)operation.Operand[4]);

    /// <summary>Writes the operation, which takes <see cref="Size"/> bytes.</summary>
    public void Write(Span<byte> space)
    {
        var operand = Operation.WriteKey(space, OperationKind.Scan, From, FixedOperandBytes + To.Length);
        BinaryPrimitives.WriteInt32LittleEndian(operand, limitOrShard);
        operand[4] = (byte)Style;
        To.CopyTo(operand[FixedOperandBytes..]);
    }
}
