using System.Buffers.Binary;
using System.Numerics;
using System.Text;
using System.Text.Unicode;

namespace K2Fast.Client;

internal ref struct TupleReader(ReadOnlySpan<byte> key)
{
    private readonly ReadOnlySpan<byte> _key = key;
    private int _offset;

    public object?[] ReadTuple(int depth)
    {
        if (depth > TupleCode.DeepestNesting)
            throw Malformed($"it nests more than {TupleCode.DeepestNesting} deep");

        var elements = new List<object?>();
        while (depth > 0 || _offset < _key.Length)
        {
            var code = Take(1)[0];
            if (depth > 0 && code == TupleCode.Null && !TakeEscape())
                break;
            elements.Add(ReadElement(code, depth));
        }

        return [.. elements];
    }

    private object? ReadElement(byte code, int depth) => code switch
    {
        TupleCode.Null => null,
        TupleCode.Bytes => ReadEscaped(),
        TupleCode.String => ReadString(),
        TupleCode.Nested => ReadTuple(depth + 1),
        TupleCode.LongNegative => ReadInteger((byte)~Take(1)[0], isNegative: true),
        TupleCode.LongPositive => ReadInteger(Take(1)[0], isNegative: false),
        > TupleCode.LongNegative and < TupleCode.LongPositive =>
            ReadInteger(Math.Abs(code - TupleCode.Zero), code < TupleCode.Zero),
        TupleCode.Float => BinaryPrimitives.ReadSingleBigEndian(ReadFloating(sizeof(float))),
        TupleCode.Double => BinaryPrimitives.ReadDoubleBigEndian(ReadFloating(sizeof(double))),
        TupleCode.False => false,
        TupleCode.True => true,
        TupleCode.Guid => new Guid(Take(16), bigEndian: true),
        _ => throw Malformed($"byte {_offset - 1} starts no known type"),
    };

    private byte[] ReadEscaped()
    {
        var bytes = new List<byte>();
        for (var part = Take(1)[0]; part != TupleCode.Null || TakeEscape(); part = Take(1)[0])
            bytes.Add(part);
        return [.. bytes];
    }

    private string ReadString()
    {
        var bytes = ReadEscaped();
        return Utf8.IsValid(bytes) ? Encoding.UTF8.GetString(bytes) : throw Malformed("a string in it is not UTF-8");
    }

    private object ReadInteger(int length, bool isNegative)
    {
        var bytes = Take(length).ToArray();
        if (isNegative)
            TupleCode.Invert(bytes);
        var magnitude = new BigInteger(bytes, isUnsigned: true, isBigEndian: true);
        var number = isNegative ? -magnitude : magnitude;
        object narrowest = number >= long.MinValue && number <= long.MaxValue ? (object)(long)number : number;
        return narrowest;
    }

    private byte[] ReadFloating(int length)
    {
        var bits = Take(length).ToArray();
        if (bits[0] < 0x80)
            TupleCode.Invert(bits);
        else
            bits[0] ^= 0x80;
        return bits;
    }

    private bool TakeEscape()
    {
        var isThere = _offset < _key.Length && _key[_offset] == TupleCode.Escape;
        _offset += isThere ? 1 : 0;
        return isThere;
    }

    private ReadOnlySpan<byte> Take(int count)
    {
        if (count > _key.Length - _offset)
            throw Malformed("it is cut short");
        _offset += count;
        return _key.Slice(_offset - count, count);
    }

    private readonly FormatException Malformed(string cause) => new($"key {KeyText.Quote(_key)} is not a packed tuple: {cause}");
}
