namespace K2Fast.Client;

/// <summary>What the client itself checks of adds and increments.</summary>
internal static class Sums
{
    public static Addend AddendOf(long amount, long? min, long? max) => new(amount, min ?? long.MinValue, max ?? long.MaxValue);

    public static K2Exception? FaultOf(ReadOnlySpan<byte> key, in Addend addend) => addend.Min > addend.Max
        ? new K2Exception(ErrorCode.Invalid, Text($"an add's minimum, {addend.Min}, is above its maximum, {addend.Max}"))
        : Sizes.FaultOf(key);

    /// <summary>Works out an add of an interactive transaction, as the server does one of a batch.</summary>
    public static long Add(ReadOnlySpan<byte> key, Bytes? value, in Addend addend)
    {
        long number = 0;
        if (value is { } text && !Counter.TryParse(text.Span, out number))
            throw new K2Exception(ErrorCode.Invalid, $"the value of {KeyText.Quote(key)} is not a signed 64-bit decimal");
        if (!Counter.TryAdd(number, addend.Amount, out var sum))
            throw new K2Exception(ErrorCode.Invalid, $"adding to {KeyText.Quote(key)} overflows 64 bits");
        if (addend.Allows(sum))
            return sum;

        var bound = sum < addend.Min ? Text($"below its minimum of {addend.Min}") : Text($"above its maximum of {addend.Max}");
        throw new K2Exception(ErrorCode.OutOfBounds, Text($"the add would take {KeyText.Quote(key)} to {sum}, {bound}"));
    }

    private static string Text(FormattableString message) => FormattableString.Invariant(message);
}
