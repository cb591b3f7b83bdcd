using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace K2Fast.Protocol;

/// <summary>
/// The one shape of everything in a request, a result or a log record, read in place: 32 bits that hold the kind (low 8) and the
/// operand's length (high 24), 16 bits of key length, the key, and the operand.
/// </summary>
internal readonly ref struct Operation
{
    public const int HeaderBytes = 6;

    // With a span in place of the first two, it would be too large to be passed in registers.
    private readonly ref readonly byte _start;
    private readonly int _length;
    private readonly int _keyLength;

    private Operation(ReadOnlySpan<byte> bytes, int keyLength)
    {
        _start = ref MemoryMarshal.GetReference(bytes);
        (_length, _keyLength) = (bytes.Length, keyLength);
    }

    /// <summary>The whole wire form, to be passed on as it is.</summary>
    public ReadOnlySpan<byte> Bytes => MemoryMarshal.CreateReadOnlySpan(in _start, _length);

    public OperationKind Kind => (OperationKind)Bytes[0];

    public ReadOnlySpan<byte> Key => Bytes.Slice(HeaderBytes, _keyLength);

    public ReadOnlySpan<byte> Operand => Bytes[(HeaderBytes + _keyLength)..];

    public static int SizeOf(int keyLength, int operandLength) => HeaderBytes + keyLength + operandLength;

    /// <summary>Reads the operation at the front of <paramref name="bytes"/>, or returns false if it is cut short.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static bool TryRead(ReadOnlySpan<byte> bytes, out Operation operation)
    {
        if (bytes.Length >= HeaderBytes)
        {
            int keyLength = BinaryPrimitives.ReadUInt16LittleEndian(bytes[4..]);
            var size = SizeOf(keyLength, (int)(BinaryPrimitives.ReadUInt32LittleEndian(bytes) >> 8));
            if (size <= bytes.Length)
            {
                operation = new Operation(bytes[..size], keyLength);
                return true;
            }
        }

        operation = default;
        return false;
    }

    /// <summary>Reads the operation at the front of bytes that are known to hold one.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Operation Read(ReadOnlySpan<byte> bytes)
    {
        int keyLength = BinaryPrimitives.ReadUInt16LittleEndian(bytes[4..]);
        return new Operation(bytes[..SizeOf(keyLength, (int)(BinaryPrimitives.ReadUInt32LittleEndian(bytes) >> 8))], keyLength);
    }

    /// <summary>Writes an operation at the front of <paramref name="space"/>, and returns the space after it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Span<byte> Write(
        Span<byte> space, OperationKind kind, scoped ReadOnlySpan<byte> key, scoped ReadOnlySpan<byte> operand)
    {
        operand.CopyTo(WriteKey(space, kind, key, operand.Length));
        return space[SizeOf(key.Length, operand.Length)..];
    }

    /// <summary>Writes all but the operand, and returns the space for it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Span<byte> WriteKey(Span<byte> space, OperationKind kind, scoped ReadOnlySpan<byte> key, int operandLength)
    {
        BinaryPrimitives.WriteUInt32LittleEndian(space, (uint)kind | ((uint)operandLength << 8));
        BinaryPrimitives.WriteUInt16LittleEndian(space[4..], checked((ushort)key.Length));
        key.CopyTo(space[HeaderBytes..]);
        return space.Slice(HeaderBytes + key.Length, operandLength);
    }

    public static void Append(NativeBuffer buffer, OperationKind kind, ReadOnlySpan<byte> key, ReadOnlySpan<byte> operand) =>
        Write(buffer.Extend(SizeOf(key.Length, operand.Length)), kind, key, operand);

    public static int SizeOfPut(int keyLength, int valueLength, Expiry expiry) =>
        SizeOf(keyLength, valueLength + (expiry.Kind == ExpiryKind.Never ? 0 : Expiry.Bytes));

    /// <summary>A key that never expires gets a plain put, which every server knows.</summary>
    public static void WritePut(Span<byte> space, ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, Expiry expiry)
    {
        if (expiry.Kind == ExpiryKind.Never)
            Write(space, OperationKind.Put, key, value);
        else
            value.CopyTo(Frame.Put(WriteKey(space, OperationKind.PutExpiring, key, Expiry.Bytes + value.Length), expiry));
    }

    /// <inheritdoc cref="WritePut"/>
    public static void AppendPut(NativeBuffer buffer, ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, Expiry expiry) =>
        WritePut(buffer.Extend(SizeOfPut(key.Length, value.Length, expiry)), key, value, expiry);
}

/// <summary>Walks a run of operations. It stops at one that is cut short, and leaves that in <see cref="Rest"/>.</summary>
internal ref struct Operations(ReadOnlySpan<byte> bytes)
{
    private Operation _current;

    public ReadOnlySpan<byte> Rest { get; private set; } = bytes;

    public readonly Operation Current => _current;

    public readonly Operations GetEnumerator() => this;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool MoveNext()
    {
        if (!Operation.TryRead(Rest, out _current))
            return false;
        Rest = Rest[_current.Bytes.Length..];
        return true;
    }
}
