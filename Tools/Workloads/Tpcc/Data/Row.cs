using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;
using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>A stored row: its numbers as they lie in memory, and then its text columns with a bar between them.</summary>
internal readonly record struct Row<T>(T Numbers, Bytes Text)
    where T : unmanaged
{
    public string TextAt(int column) => Encoding.UTF8.GetString(BytesAt(column));

    public ReadOnlySpan<byte> BytesAt(int column)
    {
        foreach (var range in Text.Span.Split((byte)Row.Separator))
        {
            if (column-- == 0)
                return Text.Span[range];
        }

        throw new InvalidDataException($"a row of {typeof(T).Name} lacks a column");
    }

    /// <summary>The value to store for this row with other numbers.</summary>
    public Bytes With(T numbers) => Row.Write(numbers, Text.Span);
}

internal static class Row
{
    public const char Separator = '|';

    public static Bytes Of<T>(T numbers, params ReadOnlySpan<string> text)
        where T : unmanaged => Write(numbers, text.IsEmpty ? [] : Encoding.UTF8.GetBytes(string.Join(Separator, text)));

    /// <exception cref="InvalidDataException">The row is absent, or too short to be of that table.</exception>
    public static Row<T> Read<T>(Bytes? value)
        where T : unmanaged => value is { } row && row.Length >= Unsafe.SizeOf<T>()
        ? new Row<T>(MemoryMarshal.Read<T>(row.Span), row.Memory[Unsafe.SizeOf<T>()..])
        : throw new InvalidDataException($"a row of {typeof(T).Name} is missing or damaged");

    public static Bytes Write<T>(T numbers, ReadOnlySpan<byte> text)
        where T : unmanaged
    {
        var row = new byte[Unsafe.SizeOf<T>() + text.Length];
        MemoryMarshal.Write(row, in numbers);
        text.CopyTo(row.AsSpan(Unsafe.SizeOf<T>()));
        return row;
    }
}
