using System.Buffers.Binary;
using System.Numerics;
using System.Runtime.CompilerServices;

namespace K2Fast.Client;

internal static class TupleWriter
{
    public static byte[] Pack(ReadOnlySpan<object?> elements)
    {
        var key = new List<byte>(64);
        foreach (var element in elements)
            Write(key, element, depth: 0);
        return [.. key];
    }

    private static void Write(List<byte> key, object? element, int depth)
    {
        Span<byte> space = stackalloc byte[16];
        switch (element)
        {
            case null:
                key.AddRange(depth == 0 ? [TupleCode.Null] : [TupleCode.Null, TupleCode.Escape]);
                break;
            case Bytes bytes:
                WriteEscaped(key, TupleCode.Bytes, bytes.Span);
                break;
            case byte[] bytes:
                WriteEscaped(key, TupleCode.Bytes, bytes);
                break;
            case string text:
                WriteEscaped(key, TupleCode.String, Bytes.StrictUtf8.GetBytes(text));
                break;
            case object?[] nested:
                WriteNested(key, nested, depth + 1);
                break;
            case ITuple nested:
                WriteNested(key, Enumerable.Range(0, nested.Length).Select(index => nested[index]), depth + 1);
                break;
            case float number:
                BinaryPrimitives.WriteSingleBigEndian(space, number);
                WriteFloating(key, TupleCode.Float, space[..sizeof(float)]);
                break;
            case double number:
                BinaryPrimitives.WriteDoubleBigEndian(space, number);
                WriteFloating(key, TupleCode.Double, space[..sizeof(double)]);
                break;
            case bool truth:
                key.Add(truth ? TupleCode.True : TupleCode.False);
                break;
            case Guid guid:
                guid.TryWriteBytes(space, bigEndian: true, out _);
                key.Add(TupleCode.Guid);
                key.AddRange(space);
                break;
            default:
                WriteInteger(key, AsInteger(element));
                break;
        }
    }

    private static BigInteger AsInteger(object element) => element switch
    {
        sbyte number => number,
        byte number => number,
        short number => number,
        ushort number => number,
        int number => number,
        uint number => number,
        long number => number,
        ulong number => number,
        nint number => number,
        nuint number => number,
        Int128 number => number,
        UInt128 number => number,
        BigInteger number => number,
        _ => throw new ArgumentException($"a tuple key cannot hold a {element.GetType().Name}"),
    };

    private static void WriteEscaped(List<byte> key, byte code, ReadOnlySpan<byte> bytes)
    {
        key.Add(code);
        foreach (var part in bytes)
        {
            key.Add(part);
            if (part == TupleCode.Null)
                key.Add(TupleCode.Escape);
        }

        key.Add(TupleCode.Null);
    }

    private static void WriteNested(List<byte> key, IEnumerable<object?> elements, int depth)
    {
        if (depth > TupleCode.DeepestNesting)
            throw new ArgumentException($"a tuple key cannot nest more than {TupleCode.DeepestNesting} deep");
        key.Add(TupleCode.Nested);
        foreach (var element in elements)
            Write(key, element, depth);
        key.Add(TupleCode.Null);
    }

    /// <summary>
    /// Negative numbers are inverted whole, and others in their sign alone, so that the bits sort as the numbers do.
    /// </summary>
    private static void WriteFloating(List<byte> key, byte code, Span<byte> bits)
    {
        if (bits[0] >= 0x80)
            TupleCode.Invert(bits);
        else
            bits[0] ^= 0x80;
        key.Add(code);
        key.AddRange(bits);
    }

    private static void WriteInteger(List<byte> key, BigInteger number)
    {
        var magnitude = number.IsZero ? [] : BigInteger.Abs(number).ToByteArray(isUnsigned: true, isBigEndian: true);
        if (magnitude.Length > byte.MaxValue)
            throw new ArgumentException($"an integer in a tuple key cannot be longer than {byte.MaxValue} bytes");

        if (magnitude.Length <= sizeof(long))
            key.Add((byte)(TupleCode.Zero + (number.Sign * magnitude.Length)));
        else if (number.Sign > 0)
            key.AddRange(TupleCode.LongPositive, (byte)magnitude.Length);
        else
            key.AddRange(TupleCode.LongNegative, (byte)~magnitude.Length);

        if (number.Sign < 0)
            TupleCode.Invert(magnitude);
        key.AddRange(magnitude);
    }
}
