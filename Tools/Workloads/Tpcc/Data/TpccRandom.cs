using System.Numerics;

namespace K2Fast.Workloads.Tpcc;

/// <summary>The specification's ways of drawing numbers and text.</summary>
internal sealed class TpccRandom(TpccScale scale, ulong seed)
{
    private const string Digits = "0123456789";
    private const string Capitals = "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
    private const string Alphanumerics = Digits + Capitals + "abcdefghijklmnopqrstuvwxyz";
    private const string Original = "ORIGINAL";

    // NURand's constant C. The two for last names must differ by 65 to 119, so that the names in demand are not the common ones.
    private const int LoadedNameShift = 157;
    private const int WantedNameShift = 223;
    private const int CustomerShift = 259;
    private const int ItemShift = 7911;

    private static readonly string[] Syllables = ["BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING"];

    private SplitMix _bits = new(seed);

    public static string LastName(int number) => Syllables[number / 100] + Syllables[number / 10 % 10] + Syllables[number % 10];

    /// <summary>Both bounds may come up.</summary>
    public int Between(int least, int most) => least + _bits.Below(most - least + 1);

    public bool Percent(int chance) => _bits.Below(100) < chance;

    public int District() => Between(1, TpccScale.Districts);

    public int Item() => NuRand(Shrink(8191, scale.Items, TpccScale.Standard.Items), 1, scale.Items, ItemShift);

    public int Customer() =>
        NuRand(Shrink(1023, scale.Customers, TpccScale.Standard.Customers), 1, scale.Customers, CustomerShift);

    public int LoadedName() => Name(LoadedNameShift);

    public int WantedName() => Name(WantedNameShift);

    /// <summary>A number that is likelier the more of the bits of <paramref name="mask"/> it has, before the shift.</summary>
    public int NuRand(int mask, int least, int most, int shift) =>
        (((Between(0, mask) | Between(least, most)) + shift) % (most - least + 1)) + least;

    public string Text(int shortest, int longest) => Draw(Alphanumerics, Between(shortest, longest));

    public string Numeral(int length) => Draw(Digits, length);

    /// <summary>Two streets, city, state and zip.</summary>
    public string[] Address() => [Text(10, 20), Text(10, 20), Text(10, 20), Draw(Capitals, 2), Numeral(4) + "11111"];

    /// <summary>The data of an item or of stock, a tenth of which is marked as a brand.</summary>
    public string Description()
    {
        var text = Text(26, 50);
        var at = Between(0, text.Length - Original.Length);
        return Percent(10) ? text[..at] + Original + text[(at + Original.Length)..] : text;
    }

    /// <summary>The numbers from 1 to <paramref name="count"/>, shuffled.</summary>
    public int[] Permutation(int count) => [.. Enumerable.Range(1, count).OrderBy(_ => _bits.Next())];

    /// <summary>A mask that is wider than its table would wrap around it, and flatten the skew.</summary>
    private static int Shrink(int mask, int count, int standardCount) =>
        (int)BitOperations.RoundUpToPowerOf2((uint)Math.Max(1, (long)mask * count / standardCount)) - 1;

    private int Name(int shift) =>
        NuRand(Shrink(255, scale.LastNames, TpccScale.Standard.LastNames), 0, scale.LastNames - 1, shift);

    private string Draw(string alphabet, int length) => string.Create(length, (this, alphabet), static (text, state) =>
    {
        foreach (ref var letter in text)
            letter = state.alphabet[state.Item1._bits.Below(state.alphabet.Length)];
    });
}
