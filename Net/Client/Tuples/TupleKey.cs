namespace K2Fast.Client;

/// <summary>
/// Packs tuples into keys that sort as the tuples do, byte for byte as FoundationDB's tuple layer does. Elements of different
/// types sort in this order: null, bytes, string, nested tuple, integer, float, double, bool, <see cref="Guid"/>.
/// </summary>
public static class TupleKey
{
    /// <summary>Packs the elements into a key.</summary>
    /// <param name="elements">
    /// Each is null, <see cref="Bytes"/> or a byte array, a string, an integer of any type, a float, a double, a bool, a
    /// <see cref="Guid"/>, or a nested tuple: a value tuple or an array of objects.
    /// </param>
    /// <exception cref="ArgumentException">An element is of another type, or tuples nest more than 64 deep.</exception>
    public static Bytes Pack(params ReadOnlySpan<object?> elements) => TupleWriter.Pack(elements);

    /// <summary>
    /// Unpacks a key. Bytes come back as a byte array, a nested tuple as an array of objects, and an integer as a
    /// <see cref="long"/> or, if it does not fit, a <see cref="System.Numerics.BigInteger"/>.
    /// </summary>
    /// <exception cref="FormatException">The key is not a packed tuple.</exception>
    public static object?[] Unpack(Bytes key) => new TupleReader(key.Span).ReadTuple(depth: 0);

    /// <summary>The keys of all tuples that start with these elements, and have at least one more.</summary>
    public static KeyRange Range(params ReadOnlySpan<object?> elements)
    {
        var prefix = TupleWriter.Pack(elements);
        return new KeyRange((byte[])[.. prefix, 0x00], (byte[])[.. prefix, 0xFF]);
    }
}
