using ScottPlot;
using ScottPlot.TickGenerators;

namespace K2Fast.Perf.Paper;

internal sealed record Curve(string Name, double[] Xs, double[] Ys)
{
    public static Curve Of<T>(string name, IEnumerable<T> items, Func<T, double> x, Func<T, double> y) =>
        new(name, [.. items.Select(x)], [.. items.Select(y)]);
}

/// <summary>One panel of a figure.</summary>
internal sealed record Chart(string Title, string XLabel, string YLabel, IReadOnlyList<Curve> Curves)
{
    private const int PanelWidth = 520;
    private const int PanelHeight = 380;
    private const int MostMarkers = 20;

    /// <summary>Colours that the colour-blind can tell apart, each with a marker of its own.</summary>
    private static readonly (Color Color, MarkerShape Marker)[] Styles =
    [
        (Color.FromHex("#0072B2"), MarkerShape.FilledCircle),
        (Color.FromHex("#E69F00"), MarkerShape.FilledSquare),
        (Color.FromHex("#009E73"), MarkerShape.FilledTriangleUp),
        (Color.FromHex("#CC79A7"), MarkerShape.FilledDiamond),
        (Color.FromHex("#555555"), MarkerShape.OpenCircle),
    ];

    public bool IsLogX { get; init; }

    public bool IsLogY { get; init; }

    /// <summary>Writes panels as one PNG file, two in a row.</summary>
    public static void Save(string path, IReadOnlyList<Chart> panels)
    {
        var (columns, rows) = (Math.Min(panels.Count, 2), (panels.Count + 1) / 2);
        var figure = new Multiplot();
        figure.AddPlots(panels.Count);
        figure.Layout = new ScottPlot.MultiplotLayouts.Grid(rows, columns);
        foreach (var (index, panel) in panels.Index())
            panel.Draw(figure.GetPlot(index));
        figure.SavePng(path, Math.Max(columns * PanelWidth, PanelWidth * 3 / 2), rows * PanelHeight);
    }

    private static double[] Scaled(double[] values, bool isLog) => isLog ? Array.ConvertAll(values, Math.Log10) : values;

    /// <summary>Labels at 1, 2 and 5 times each power of ten.</summary>
    private static NumericManual LogTicks()
    {
        var ticks = new NumericManual();
        var values = from power in Enumerable.Range(-1, 8) from digit in (int[])[1, 2, 5] select digit * Math.Pow(10, power);
        foreach (var value in values)
            ticks.AddMajor(Math.Log10(value), $"{value:#,0.#}");
        return ticks;
    }

    private void Draw(Plot plot)
    {
        foreach (var (curve, style) in Curves.Zip(Styles))
        {
            var line = plot.Add.Scatter(Scaled(curve.Xs, IsLogX), Scaled(curve.Ys, IsLogY), style.Color);
            (line.LegendText, line.LineWidth, line.MarkerShape) = (curve.Name, 2, style.Marker);
            line.MarkerSize = curve.Xs.Length > MostMarkers ? 0 : 7;
        }

        plot.Title(Title);
        plot.XLabel(XLabel);
        plot.YLabel(YLabel);
        plot.Axes.AutoScale();
        if (IsLogX)
            plot.Axes.Bottom.TickGenerator = LogTicks();
        if (IsLogY)
            plot.Axes.Left.TickGenerator = LogTicks();
        else
            plot.Axes.SetLimitsY(0, Math.Max(plot.Axes.GetLimits().Top, 1));

        plot.Legend.Orientation = Curves.Count > 3 ? Orientation.Vertical : Orientation.Horizontal;
        plot.Legend.ShadowColor = plot.Legend.OutlineColor = Colors.Transparent;
        plot.ShowLegend(Curves.Count > 3 ? Edge.Right : Edge.Bottom);
        plot.Font.Set("DejaVu Sans");
    }
}
