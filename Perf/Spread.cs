namespace K2Fast.Perf;

/// <summary>What several measurements of one thing came to.</summary>
internal readonly record struct Spread(double Median, double Least, double Most)
{
    public static Spread Of(IEnumerable<double> values)
    {
        var sorted = values.Order().ToArray();
        return new Spread((sorted[(sorted.Length - 1) / 2] + sorted[sorted.Length / 2]) / 2, sorted[0], sorted[^1]);
    }

    /// <summary>Round by round, since neighbouring runs share the machine's mood.</summary>
    public static Spread OfRatios<T>(IEnumerable<T> ours, IEnumerable<T> theirs, Func<T, double> figure) =>
        Of(ours.Zip(theirs, (our, their) => figure(our) / figure(their)));

    public void AddTo(Row row, string name)
    {
        row[name] = Median;
        row[$"{name}_min"] = Least;
        row[$"{name}_max"] = Most;
    }
}
