using System.Globalization;

namespace K2Fast.Protocol;

/// <summary>The values that adds and increments work on: signed 64-bit decimals, as text.</summary>
internal static class Counter
{
    public const int LongestText = 20;

    public static bool TryParse(ReadOnlySpan<byte> text, out long number)
    {
        // The framework's parser would accept trailing NUL bytes.
        number = 0;
        return text is [.., not 0]
            && long.TryParse(text, NumberStyles.AllowLeadingSign, CultureInfo.InvariantCulture, out number);
    }

    /// <summary>Takes only what <see cref="Format"/> writes, as Redis does: no plus, leading zero or minus zero.</summary>
    public static bool TryParseCanonical(ReadOnlySpan<byte> text, out long number)
    {
        const int MostDigits = 19;

        var isNegative = text is [(byte)'-', ..];
        var digits = isNegative ? text[1..] : text;
        number = 0;
        if (digits.IsEmpty || digits.Length > MostDigits || (digits[0] == '0' && text.Length > 1))
            return false;

        ulong magnitude = 0;
        foreach (var digit in digits)
        {
            if (!char.IsAsciiDigit((char)digit))
                return false;
            magnitude = (magnitude * 10) + (uint)(digit - '0');
        }

        number = unchecked(isNegative ? -(long)magnitude : (long)magnitude);
        return number < 0 == isNegative;
    }

    /// <summary>False if the sum does not fit in 64 bits.</summary>
    public static bool TryAdd(long left, long right, out long sum)
    {
        sum = unchecked(left + right);
        return ((left ^ sum) & (right ^ sum)) >= 0;
    }

    /// <summary>Adds as an increment does, which cannot fail: the sum stops at the ends of 64 bits.</summary>
    public static long SaturatingAdd(long left, long right) =>
        TryAdd(left, right, out var sum) ? sum : right < 0 ? long.MinValue : long.MaxValue;

    /// <summary>Writes the number at the start of <paramref name="space"/>, and returns the part that it took.</summary>
    public static Span<byte> Format(long number, Span<byte> space)
    {
        number.TryFormat(space, out var length, provider: CultureInfo.InvariantCulture);
        return space[..length];
    }
}
