namespace K2Fast.Perf;

/// <summary>The text that a table shows of one result. It is empty if the result has no such figure.</summary>
internal delegate string Cell(Row row);

internal static class Cells
{
    /// <summary>A field, divided by <paramref name="unit"/>.</summary>
    public static Cell Value(string field, double unit = 1) => row => row.GetValueOrDefault(field) switch
    {
        double number => TextOf(number / unit),
        long number when unit != 1 => TextOf(number / unit),
        bool truth => truth ? "yes" : "**no**",
        (int or long) and var count => $"{count:N0}",
        var other => $"{other}",
    };

    /// <summary>The median of some rounds, and then their range.</summary>
    public static Cell Ranged(string field, double unit = 1) => row =>
    {
        var (least, most) = (Value($"{field}_min", unit)(row), Value($"{field}_max", unit)(row));
        return least == most ? Value(field, unit)(row) : $"{Value(field, unit)(row)} ({least} to {most})";
    };

    public static Cell Both(Cell first, Cell second) => row => first(row) is "" ? "" : $"{first(row)}, {second(row)}";

    /// <summary>With three digits at most, since no measurement here is better than that.</summary>
    public static string TextOf(double number) => Math.Abs(number) switch
    {
        double.NaN or double.PositiveInfinity => "",
        >= 100 and var size when Math.Pow(10, Math.Floor(Math.Log10(size)) - 2) is var step =>
            $"{Math.Round(number / step) * step:N0}",
        >= 10 => $"{number:N1}",
        >= 0.1 => $"{number:N2}",
        >= 0.0005 => $"{number:0.###}",
        _ => "0",
    };

    public static string TitleOf(object? system) => system switch
    {
        K2FastServer.Kind => "K2Fast",
        K2FastServer.AllCpus => "K2Fast, a loop on every CPU",
        RedisServer.Kind => "Redis",
        RedisServer.Valkey => "Valkey",
        GarnetServer.Kind => "Garnet",
        KvrocksServer.Kind => "Kvrocks",
        PostgresServer.Kind => "PostgreSQL",
        EtcdServer.Kind => "etcd",
        _ => $"`{system}`",
    };
}
