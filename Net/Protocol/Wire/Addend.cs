using System.Buffers.Binary;

namespace K2Fast.Protocol;

/// <summary>The operand of an <see cref="OperationKind.Add"/>: the amount and, if it has them, the sum's bounds.</summary>
internal readonly record struct Addend(long Amount, long Min = long.MinValue, long Max = long.MaxValue)
{
    public const int PlainBytes = sizeof(long), StrictBytes = PlainBytes + 1, BoundedBytes = 3 * sizeof(long);

    /// <summary>The stored value must pass <see cref="Counter.TryParseCanonical"/>. Such an add has no bounds.</summary>
    public bool IsStrict { get; init; }

    /// <summary>Only a server with <see cref="ServerFeatures.Counters"/> takes bounds.</summary>
    public bool IsBounded => Min != long.MinValue || Max != long.MaxValue;

    public int Size => IsBounded ? BoundedBytes : IsStrict ? StrictBytes : PlainBytes;

    /// <summary>Reads an operand of any of these sizes.</summary>
    public static Addend Of(ReadOnlySpan<byte> operand) => operand.Length < BoundedBytes
        ? new Addend(NumberAt(operand, 0)) { IsStrict = operand.Length == StrictBytes }
        : new Addend(NumberAt(operand, 0), NumberAt(operand, 1), NumberAt(operand, 2));

    /// <summary>False if the stored value is no number that this add can work on.</summary>
    public bool TryParse(ReadOnlySpan<byte> value, out long number) =>
        IsStrict ? Counter.TryParseCanonical(value, out number) : Counter.TryParse(value, out number);

    public bool Allows(long sum) => sum >= Min && sum <= Max;

    /// <summary>Writes the operand at the start of <paramref name="space"/>, and returns the part that it took.</summary>
    public Span<byte> Write(Span<byte> space)
    {
        BinaryPrimitives.WriteInt64LittleEndian(space, Amount);
        if (IsBounded)
        {
            BinaryPrimitives.WriteInt64LittleEndian(space[sizeof(long)..], Min);
            BinaryPrimitives.WriteInt64LittleEndian(space[(2 * sizeof(long))..], Max);
        }
        else if (IsStrict)
        {
            space[PlainBytes] = 1;
        }

        return space[..Size];
    }

    private static long NumberAt(ReadOnlySpan<byte> operand, int index) =>
        BinaryPrimitives.ReadInt64LittleEndian(operand[(index * sizeof(long))..]);
}
