namespace K2Fast.Perf;

/// <summary>A figure that was measured, and the bound that its median should keep.</summary>
internal sealed record Target(string Measure, Spread Figure, string Bound, bool IsMet)
{
    public static Target AtLeast(double bound, string measure, Spread figure) =>
        new(measure, figure, $"at least {bound}", figure.Median >= bound);

    public static Target AtMost(double bound, string measure, Spread figure) =>
        new(measure, figure, $"at most {bound}", figure.Median <= bound);

    public Row ToRow(string name)
    {
        var row = new Row { ["row"] = name, ["measure"] = Measure };
        Figure.AddTo(row, "figure");
        row["target"] = Bound;
        row["met"] = IsMet;
        return row;
    }
}
