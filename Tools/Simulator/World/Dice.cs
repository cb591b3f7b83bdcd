namespace K2Fast.Simulator;

/// <summary>SplitMix64. Unlike the framework's generator, it never changes, and near seeds are unrelated.</summary>
internal sealed class Dice(long seed) : Random(0)
{
    private ulong _state = (ulong)seed;

    public override int Next() => Next(int.MaxValue);

    public override int Next(int maxValue) => (int)NextInt64(maxValue);

    public override int Next(int minValue, int maxValue) => (int)NextInt64(minValue, maxValue);

    public override long NextInt64() => NextInt64(long.MaxValue);

    public override long NextInt64(long maxValue) => (long)Math.BigMul(NextBits(), (ulong)maxValue, out _);

    public override long NextInt64(long minValue, long maxValue) => minValue + NextInt64(maxValue - minValue);

    public bool OneIn(int times) => Next(times) == 0;

    public bool Chance(double probability) => probability > 0 && Sample() < probability;

    /// <summary>Both bounds are included.</summary>
    public int Between(int least, int most) => Next(least, most + 1);

    /// <summary>Spread evenly over the powers of two between the bounds.</summary>
    public long Scale(long least, long most)
    {
        var low = least << Next((int)long.Log2(most / least) + 1);
        return NextInt64(low, Math.Min(2 * low, most) + 1);
    }

    public T Pick<T>(params ReadOnlySpan<T> choices) => choices[Next(choices.Length)];

    public T PickFrom<T>(IReadOnlyList<T> choices) => choices[Next(choices.Count)];

    /// <summary>A list in which some choices come often and others never, so that each seed has a character of its own.</summary>
    public T[] Mix<T>(params ReadOnlySpan<T> choices)
    {
        List<T> mix = [Pick(choices)];
        foreach (var choice in choices)
            mix.AddRange(Enumerable.Repeat(choice, Pick(0, 1, 1, 2, 5)));
        return [.. mix];
    }

    protected override double Sample() => (NextBits() >> 11) / (double)(1L << 53);

    private ulong NextBits()
    {
        var bits = _state += 0x9E37_79B9_7F4A_7C15;
        bits = (bits ^ (bits >> 30)) * 0xBF58_476D_1CE4_E5B9;
        bits = (bits ^ (bits >> 27)) * 0x94D0_49BB_1331_11EB;
        return bits ^ (bits >> 31);
    }
}
