namespace K2Fast.Perf;

/// <summary>What several measurements of one thing came to.</summary>
internal readonly record struct Spread(double Median, double Least, double Most)
{
    public static Spread Of(IEnumerable<double> values)
    {
        var sorted = values.Order().ToArray();
        return new Spread((sorted[(sorted.Length - 1) / 2] + sorted[sorted.Length / 2]) / 2, sorted[0], sorted[^1]);
    }

    public void AddTo(Row row, string name)
    {
        row[name] = Median;
        row[$"{name}_min"] = Least;
        row[$"{name}_max"] = Most;
    }
}
