using System.Globalization;
using System.Numerics;
using System.Text;
using System.Text.RegularExpressions;

namespace K2Fast.Resp;

/// <summary>
/// The 80-bit floating-point number in which Redis does <c>INCRBYFLOAT</c> on x86-64: a 64-bit mantissa times a power of two. A
/// double would not do, since its errors show in the 17 decimals that are written. There 0.1 plus 0.2 is not 0.3.
/// </summary>
internal readonly partial record struct LongDouble(BigInteger Mantissa, int Exponent)
{
    private const int MantissaBits = 64, LowestExponent = -16445, HighestExponent = 16320;
    private const int LongestText = (5 * 1024) - 1, Decimals = 17;

    /// <summary>Any number of no more digits than a text can have is out of range when it is this far from 1.</summary>
    private const int FarthestPowerOfTen = 11_000;

    public bool IsFinite => Exponent <= HighestExponent;

    private static LongDouble Infinity => new(BigInteger.One, HighestExponent + 1);

    /// <summary>Takes decimal numbers that are within range, and infinity.</summary>
    public static bool TryParse(ReadOnlySpan<byte> text, out LongDouble number)
    {
        number = default;
        if (text.Length > LongestText || Syntax().Match(Encoding.Latin1.GetString(text)) is not { Success: true } match)
            return false;
        if (match.Groups["infinity"].Success)
        {
            number = Infinity;
            return true;
        }

        var (fraction, culture) = (match.Groups["fraction"].Value, CultureInfo.InvariantCulture);
        var digits = BigInteger.Parse(match.Groups["whole"].Value + fraction, culture);
        var power = (match.Groups["power"] is { Success: true } given ? BigInteger.Parse(given.Value, culture) : 0)
            - fraction.Length;
        if (digits.IsZero || BigInteger.Abs(power) > FarthestPowerOfTen)
            return digits.IsZero;

        var scale = BigInteger.Pow(10, Math.Abs((int)power));
        number = power.Sign < 0 ? Nearest(digits, scale, 0) : Nearest(digits * scale, 1, 0);
        return number is { IsFinite: true, Mantissa.IsZero: false };
    }

    public LongDouble Plus(LongDouble other)
    {
        var exponent = Math.Min(Exponent, other.Exponent);
        return IsFinite && other.IsFinite
            ? Nearest((Mantissa << (Exponent - exponent)) + (other.Mantissa << (other.Exponent - exponent)), 1, exponent)
            : Infinity;
    }

    /// <summary>With no exponent, and no zeros at the end of its decimals.</summary>
    public byte[] Format()
    {
        var scaled = Quotient(Mantissa * BigInteger.Pow(10, Decimals), 1, Exponent);
        var digits = BigInteger.Abs(scaled).ToString(CultureInfo.InvariantCulture).PadLeft(Decimals + 1, '0');
        var text = $"{(scaled.Sign < 0 ? "-" : "")}{digits[..^Decimals]}.{digits[^Decimals..]}";
        return Encoding.ASCII.GetBytes(text.TrimEnd('0').TrimEnd('.'));
    }

    /// <summary>The number nearest to a fraction times a power of two.</summary>
    private static LongDouble Nearest(BigInteger numerator, BigInteger denominator, int exponent)
    {
        if (numerator.IsZero)
            return default;

        // The first guess leaves the mantissa up to two bits too long.
        var shift = (int)(BigInteger.Abs(numerator).GetBitLength() - denominator.GetBitLength()) - MantissaBits;
        for (shift = Math.Max(shift, LowestExponent - exponent); ; shift++)
        {
            var mantissa = Quotient(numerator, denominator, -shift);
            if (BigInteger.Abs(mantissa).GetBitLength() <= MantissaBits)
                return new LongDouble(mantissa, exponent + shift);
        }
    }

    /// <summary>The integer nearest to a fraction times a power of two. A tie goes to the even one.</summary>
    private static BigInteger Quotient(BigInteger numerator, BigInteger denominator, int exponent)
    {
        var divisor = denominator << Math.Max(-exponent, 0);
        var (quotient, rest) = BigInteger.DivRem(BigInteger.Abs(numerator) << Math.Max(exponent, 0), divisor);
        var order = (2 * rest).CompareTo(divisor);
        return numerator.Sign * (order > 0 || (order == 0 && !quotient.IsEven) ? quotient + 1 : quotient);
    }

    [GeneratedRegex(
        @"\A(?:[+-]?(?<infinity>inf(?:inity)?)|(?=[+-]?\.?[0-9])(?<whole>[+-]?[0-9]*)(?:\.(?<fraction>[0-9]*))?"
        + @"(?:e(?<power>[+-]?[0-9]+))?)\z",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Syntax();
}
