namespace K2Fast.Client;

/// <summary>Which snapshot a read-only transaction sees.</summary>
public readonly record struct ReadOptions
{
    /// <summary>Everything committed before the transaction began. This is the default.</summary>
    public static ReadOptions Latest => default;

    /// <summary>
    /// Like <see cref="Latest"/>, with no limit on the transaction's lifetime. The server keeps old versions until it ends.
    /// </summary>
    public static ReadOptions Pinned => new() { Wire = RequestOptions.Pinned };

    /// <summary>
    /// A consistent snapshot from the nearest copy of the data, with everything committed before the transaction began. A node
    /// holds the only copy of its data, so there this reads the same as <see cref="Latest"/>.
    /// </summary>
    public static ReadOptions Replica => default;

    internal RequestOptions Wire { get; private init; }

    internal Timestamp At { get; private init; }

    /// <summary>The data as it was at <paramref name="timestamp"/>, which must be within the server's history.</summary>
    public static ReadOptions AsOf(Timestamp timestamp) => new() { Wire = RequestOptions.AsOf, At = timestamp };
}
