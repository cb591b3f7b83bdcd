using System.Globalization;
using System.Runtime.InteropServices;

namespace K2Fast.Client;

/// <summary>
/// A transaction's place in the serial order. It is written <c>NANOSECONDS-ISSUER</c>, and compares as that pair.
/// </summary>
/// <param name="Nanoseconds">Nanoseconds since 1970.</param>
/// <param name="Issuer">Names the core that issued it and that core's incarnation, so that no two transactions tie.</param>
[StructLayout(LayoutKind.Sequential, Pack = 4)]
public readonly record struct Timestamp(long Nanoseconds, uint Issuer) : IComparable<Timestamp>
{
    internal static Timestamp MaxValue => new(long.MaxValue, uint.MaxValue);

    /// <summary>The smallest timestamp above this one.</summary>
    internal Timestamp Successor => Issuer == uint.MaxValue ? new(Nanoseconds + 1, 0) : new(Nanoseconds, Issuer + 1);

    /// <summary>The largest timestamp below this one.</summary>
    internal Timestamp Predecessor => Issuer == 0 ? new(Nanoseconds - 1, uint.MaxValue) : new(Nanoseconds, Issuer - 1);

    /// <summary>Reads the form that <see cref="ToString"/> writes.</summary>
    /// <exception cref="FormatException">The text is not <c>NANOSECONDS-ISSUER</c>.</exception>
    public static Timestamp Parse(ReadOnlySpan<char> text) =>
        TryParse(text, out var timestamp)
            ? timestamp
            : throw new FormatException($"'{text}' is not a timestamp: expected NANOSECONDS-ISSUER, both decimal");

    /// <summary>Reads the form that <see cref="ToString"/> writes, or returns false.</summary>
    public static bool TryParse(ReadOnlySpan<char> text, out Timestamp timestamp)
    {
        var dash = text.IndexOf('-');
        if (dash > 0
            && long.TryParse(text[..dash], NumberStyles.None, CultureInfo.InvariantCulture, out var nanoseconds)
            && uint.TryParse(text[(dash + 1)..], NumberStyles.None, CultureInfo.InvariantCulture, out var issuer))
        {
            timestamp = new Timestamp(nanoseconds, issuer);
            return true;
        }

        timestamp = default;
        return false;
    }

    /// <summary>Whether <paramref name="left"/> is earlier.</summary>
    public static bool operator <(Timestamp left, Timestamp right) =>
        left.Nanoseconds < right.Nanoseconds || (left.Nanoseconds == right.Nanoseconds && left.Issuer < right.Issuer);

    /// <summary>Whether <paramref name="left"/> is later.</summary>
    public static bool operator >(Timestamp left, Timestamp right) => right < left;

    /// <summary>Whether <paramref name="left"/> is earlier or the same.</summary>
    public static bool operator <=(Timestamp left, Timestamp right) => !(right < left);

    /// <summary>Whether <paramref name="left"/> is later or the same.</summary>
    public static bool operator >=(Timestamp left, Timestamp right) => !(left < right);

    /// <inheritdoc/>
    public int CompareTo(Timestamp other) => this < other ? -1 : other < this ? 1 : 0;

    /// <inheritdoc/>
    public override int GetHashCode() => (int)Nanoseconds ^ (int)(Issuer << 20);

    /// <inheritdoc/>
    public override string ToString() => string.Create(CultureInfo.InvariantCulture, $"{Nanoseconds}-{Issuer}");

    internal static Timestamp Max(Timestamp left, Timestamp right) => left < right ? right : left;
}
