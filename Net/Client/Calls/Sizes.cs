namespace K2Fast.Client;

/// <summary>Finds what is past a limit before it is sent.</summary>
internal static class Sizes
{
    public static K2Exception? FaultOf(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value = default) =>
        key.Length is > 0 and <= Limits.KeyBytes && value.Length <= Limits.ValueBytes ? null : Describe(key, value);

    public static K2Exception? FaultOf(KeyRange range)
    {
        var bound = range.From.Length > range.To.Length ? range.From.Span : range.To.Span;
        return bound.Length > Limits.BoundBytes ? TooLarge("the range bound", bound, bound.Length, Limits.BoundBytes) : null;
    }

    public static K2Exception BatchTooLarge() => new(
        ErrorCode.TooLarge,
        $"a batch holds at most {Limits.OperationsPerRequest} operations and {Limits.FrameBytes} bytes; use a transaction");

    public static K2Exception TransactionTooLarge(ReadOnlySpan<byte> key, int limit) =>
        new(ErrorCode.TooLarge, $"writing key {KeyText.Quote(key)} takes the transaction past its limit of {limit} bytes");

    private static K2Exception Describe(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value) => key.Length switch
    {
        0 => new K2Exception(ErrorCode.Invalid, "a key cannot be empty"),
        > Limits.KeyBytes => TooLarge("key", key, key.Length, Limits.KeyBytes),
        _ => TooLarge("the value of key", key, value.Length, Limits.ValueBytes),
    };

    private static K2Exception TooLarge(string what, ReadOnlySpan<byte> key, int size, int limit) =>
        new(ErrorCode.TooLarge, $"{what} {KeyText.Quote(key)} is {size} bytes, and the limit is {limit}");
}
