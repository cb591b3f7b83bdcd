namespace K2Fast.Client;

/// <summary>Some rows of a range.</summary>
public sealed class ScanPage
{
    internal ScanPage(IReadOnlyList<KeyValuePair<Bytes, Bytes>> rows, Bytes? next) => (Rows, Next) = (rows, next);

    /// <summary>In the order of the scan.</summary>
    public IReadOnlyList<KeyValuePair<Bytes, Bytes>> Rows { get; }

    /// <summary>What to pass as <c>after</c> for the next page, which is the last row's key. Null on the last page.</summary>
    public Bytes? Next { get; }
}

/// <summary>Reads a range a page at a time, as for a list on a web page. Nothing is kept open between two pages.</summary>
public static class K2Paging
{
    /// <summary>Reads one page of a range, from a snapshot of its own.</summary>
    /// <param name="client">The client.</param>
    /// <param name="range">The whole range, which is the same for every page.</param>
    /// <param name="size">The most rows in the page.</param>
    /// <param name="after">
    /// The <see cref="ScanPage.Next"/> of the page before, or null for the first. No key leads out of the range, so it may come
    /// from a user.
    /// </param>
    /// <param name="reverse">Whether to start from the highest key.</param>
    /// <param name="cancellationToken">Cancels the scan.</param>
    /// <exception cref="ArgumentOutOfRangeException">The size is not positive.</exception>
    public static Task<ScanPage> ScanPageAsync(
        this K2Client client, KeyRange range, int size, Bytes? after = null, bool reverse = false,
        CancellationToken cancellationToken = default) =>
        CollectAsync(client.ScanAsync(Rest(range, after, reverse), LimitFor(size), reverse, cancellationToken), size);

    /// <summary>Reads one page of a range, from the transaction's snapshot.</summary>
    /// <inheritdoc cref="ScanPageAsync(K2Client, KeyRange, int, Bytes?, bool, CancellationToken)"/>
    public static Task<ScanPage> ScanPageAsync(
        this ReadTransaction transaction, KeyRange range, int size, Bytes? after = null, bool reverse = false,
        CancellationToken cancellationToken = default) =>
        CollectAsync(transaction.ScanAsync(Rest(range, after, reverse), LimitFor(size), reverse, cancellationToken), size);

    /// <summary>One row more than the page shows whether there is another page.</summary>
    private static int? LimitFor(int size)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(size);
        return size == int.MaxValue ? null : size + 1;
    }

    private static KeyRange Rest(KeyRange range, Bytes? after, bool reverse) => after switch
    {
        // No key is empty, and as a bound that would stand for the end of the key space.
        not { Length: > 0 } => range,
        { } key when reverse => Keys.IsBeforeEnd(key.Span, range.To.Span) ? range with { To = key } : range,
        { } key => key < range.From ? range : KeyRange.After(key) with { To = range.To },
    };

    private static async Task<ScanPage> CollectAsync(IAsyncEnumerable<KeyValuePair<Bytes, Bytes>> scan, int size)
    {
        List<KeyValuePair<Bytes, Bytes>> rows = [];
        await foreach (var row in scan.ConfigureAwait(false))
            rows.Add(row);
        if (rows.Count <= size)
            return new ScanPage(rows, next: null);

        rows.RemoveAt(size);
        return new ScanPage(rows, rows[^1].Key);
    }
}
