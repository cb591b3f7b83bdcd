using System.Numerics;

namespace K2Fast.Storage;

/// <summary>The slot sizes of a slab: steps of 2 bytes up to 64, of 4 up to 256, then 16 steps to each doubling.</summary>
internal static class SizeClass
{
    public const int SmallestBytes = 16;
    public const int LargestBytes = 16 * 1024;
    public const int Count = FirstCoarse + (6 * 16) + 1;

    private const int FirstFine = 64 / 2;
    private const int FirstCoarse = FirstFine + ((256 - 64) / 4);

    /// <summary>The smallest class that holds so many bytes, which are at most <see cref="LargestBytes"/>.</summary>
    public static int Of(int bytes)
    {
        if (bytes <= 64)
            return (Math.Max(bytes, SmallestBytes) + 1) / 2;
        if (bytes <= 256)
            return FirstFine + ((bytes - 64 + 3) / 4);

        var doublings = BitOperations.Log2((uint)(bytes - 1) / 256);
        var steps = ((bytes - 1) >> (doublings + 4)) - 15;
        return FirstCoarse + (16 * doublings) + steps;
    }

    public static int BytesOf(int sizeClass)
    {
        if (sizeClass <= FirstFine)
            return 2 * sizeClass;
        if (sizeClass <= FirstCoarse)
            return 64 + (4 * (sizeClass - FirstFine));

        var (doublings, steps) = Math.DivRem(sizeClass - FirstCoarse, 16);
        return (16 + steps) << (doublings + 4);
    }
}
