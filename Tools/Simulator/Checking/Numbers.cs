using System.Globalization;

namespace K2Fast.Simulator;

/// <summary>The arithmetic of adds and increments. It is done in 128 bits, and shares no code with the engine's.</summary>
internal static class Numbers
{
    /// <summary>An absent key counts as 0. Null if the value is no number.</summary>
    public static Int128? Parse(string? value) =>
        long.TryParse(value ?? "0", CultureInfo.InvariantCulture, out var number) ? number : null;

    public static bool Fits(Int128? sum) => sum >= long.MinValue && sum <= long.MaxValue;

    /// <summary>What an increment makes of a value: the sum stops at the ends of 64 bits, and what is no number stays.</summary>
    public static string? Increment(string? value, Int128 amount) => Parse(value) is { } number
        ? Int128.Clamp(number + amount, long.MinValue, long.MaxValue).ToString(CultureInfo.InvariantCulture)
        : value;
}
