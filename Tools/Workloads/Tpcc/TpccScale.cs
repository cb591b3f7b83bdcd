namespace K2Fast.Workloads.Tpcc;

/// <summary>How many rows a warehouse starts with. The defaults are the specification's.</summary>
/// <param name="Items">In the catalogue, and so in each warehouse's stock.</param>
/// <param name="Customers">In each district.</param>
/// <param name="Orders">In each district. The last 30% of them await delivery.</param>
internal sealed record TpccScale(int Items = 100_000, int Customers = 3000, int Orders = 3000)
{
    public const int Districts = 10;
    public const int FewestLines = 5;
    public const int MostLines = 15;

    public static TpccScale Standard { get; } = new();

    /// <summary>Three customers share a last name on average.</summary>
    public int LastNames => Math.Clamp(Customers / 3, 1, 1000);

    public int FirstUndelivered => Orders - (Orders * 3 / 10) + 1;

    /// <summary>About how many rows a warehouse starts with, those of its indexes included.</summary>
    public long Rows => (2L * Items) + (Districts * ((3L * Customers) + LastNames + (Orders * 123L / 10)));

    /// <summary>Every count divided by the same number.</summary>
    public TpccScale Shrunk(int divisor) =>
        new(Math.Max(1, Items / divisor), Math.Max(1, Customers / divisor), Math.Max(1, Orders / divisor));
}
