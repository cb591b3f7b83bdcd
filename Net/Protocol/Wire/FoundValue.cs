using System.Buffers.Binary;

namespace K2Fast.Protocol;

/// <summary>The value and the expiry time in a result that has found a key, read in place.</summary>
internal readonly ref struct FoundValue(ReadOnlySpan<byte> value, long expiresAt)
{
    public ReadOnlySpan<byte> Value { get; } = value;

    /// <summary>Nanoseconds since 1970, or <see cref="Expiry.NoTime"/>.</summary>
    public long ExpiresAt { get; } = expiresAt;

    /// <summary>The operand of a get, of any kind, that wants to know the expiry time.</summary>
    public static ReadOnlySpan<byte> WithExpiry => [1];

    public static bool IsIn(OperationKind result) => result is OperationKind.Found or OperationKind.FoundExpiring;

    public static FoundValue Of(Operation result) => result.Kind == OperationKind.FoundExpiring
        ? new FoundValue(result.Operand[sizeof(long)..], BinaryPrimitives.ReadInt64LittleEndian(result.Operand))
        : new FoundValue(result.Operand, Expiry.NoTime);

    public static void Append(NativeBuffer results, ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, long expiresAt)
    {
        if (expiresAt == Expiry.NoTime)
        {
            Operation.Append(results, OperationKind.Found, key, value);
            return;
        }

        var length = sizeof(long) + value.Length;
        var space = results.Extend(Operation.SizeOf(key.Length, length));
        value.CopyTo(Frame.Put(Operation.WriteKey(space, OperationKind.FoundExpiring, key, length), expiresAt));
    }
}
