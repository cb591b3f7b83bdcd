namespace K2Fast.Client;

/// <summary>The byte that starts each element of a packed tuple.</summary>
internal static class TupleCode
{
    /// <summary>It also ends bytes, a string or a nested tuple, unless <see cref="Escape"/> follows it.</summary>
    public const byte Null = 0x00;

    public const byte Bytes = 0x01;
    public const byte String = 0x02;
    public const byte Nested = 0x05;

    /// <summary>An integer of more than eight bytes. Its length follows, inverted.</summary>
    public const byte LongNegative = 0x0B;

    /// <summary>An integer of up to eight bytes has a code that many above this one or, if negative, below it.</summary>
    public const byte Zero = 0x14;

    public const byte LongPositive = 0x1D;
    public const byte Float = 0x20;
    public const byte Double = 0x21;
    public const byte False = 0x26;
    public const byte True = 0x27;
    public const byte Guid = 0x30;
    public const byte Escape = 0xFF;

    public const int DeepestNesting = 64;

    public static void Invert(Span<byte> bytes)
    {
        foreach (ref var part in bytes)
            part = (byte)~part;
    }
}
