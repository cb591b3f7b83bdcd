namespace K2Fast.Workloads;

/// <summary>
/// Draws items so that the one of rank r comes up in proportion to 1 / r^θ. Ranks are dealt to the items in a shuffled order, so
/// that hot keys are not neighbours. It is an alias table: a draw is one random number and one look-up, with no approximation.
/// </summary>
internal sealed class Zipfian
{
    private readonly Column[] _columns;

    public Zipfian(int count, double theta)
    {
        var heights = ShuffledHeights(count, theta);
        var low = new Stack<int>(Enumerable.Range(0, count).Where(item => heights[item] < 1));
        var high = new Stack<int>(Enumerable.Range(0, count).Where(item => heights[item] >= 1));
        _columns = [.. Enumerable.Range(0, count).Select(item => new Column(uint.MaxValue, item))];

        // Each low column is topped up to the mean from a high one, which may become low in its turn.
        while (low.TryPop(out var item) && high.TryPeek(out var donor))
        {
            _columns[item] = new Column((uint)(heights[item] * uint.MaxValue), donor);
            heights[donor] -= 1 - heights[item];
            if (heights[donor] < 1)
                low.Push(high.Pop());
        }
    }

    public int Next(ref SplitMix random)
    {
        // The whole part of the product picks a column, and the fraction a height in it.
        var item = (int)Math.BigMul(random.Next(), (ulong)_columns.Length, out var fraction);
        var column = _columns[item];

        // Chosen without a branch, so that the cache misses of several draws overlap.
        var isOwn = (int)(((long)(fraction >> 32) - column.OwnHeight) >> 63);
        return (item & isOwn) | (column.Donor & ~isOwn);
    }

    /// <summary>Each item's chance, scaled so that the mean is one.</summary>
    private static double[] ShuffledHeights(int count, double theta)
    {
        var weights = Enumerable.Range(1, count).Select(rank => Math.Pow(rank, -theta)).ToArray();
        var mean = weights.Average();
        new Random(count).Shuffle(weights);
        return Array.ConvertAll(weights, weight => weight / mean);
    }

    private readonly record struct Column(uint OwnHeight, int Donor);
}
