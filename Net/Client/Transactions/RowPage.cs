using System.Runtime.CompilerServices;

namespace K2Fast.Client;

/// <summary>A key that is present, and when it expires: nanoseconds since 1970, or <see cref="Expiry.NoTime"/>.</summary>
internal readonly record struct StoredRow(Bytes Key, Bytes Value, long ExpiresAt);

/// <summary>One page of a scan, whose first results are its rows.</summary>
internal readonly record struct RowPage(Results Results, int Rows)
{
    public Bytes LastKey => Results.KeyAt(Rows - 1);

    public static IAsyncEnumerable<Bytes> KeysOf(IAsyncEnumerable<RowPage> pages) =>
        Flatten(pages, static (page, row) => page.KeyAt(row), default);

    public static IAsyncEnumerable<KeyValuePair<Bytes, Bytes>> PairsOf(IAsyncEnumerable<RowPage> pages) =>
        Flatten(pages, static (page, row) => KeyValuePair.Create(page.KeyAt(row), ValueOf(page, row)), default);

    public static IAsyncEnumerable<StoredRow> RowsOf(IAsyncEnumerable<RowPage> pages) =>
        Flatten(pages, static (page, row) => new StoredRow(page.KeyAt(row), ValueOf(page, row), page.ExpiryTimeAt(row)), default);

    private static Bytes ValueOf(Results page, int row) => page.ValueAt(row).GetValueOrDefault();

    /// <summary>The token is for one that the caller gives to the enumerator. The pages already have the call's own.</summary>
    private static async IAsyncEnumerable<T> Flatten<T>(
        IAsyncEnumerable<RowPage> pages, Func<Results, int, T> read, [EnumeratorCancellation] CancellationToken cancellation)
    {
        await foreach (var page in pages.WithCancellation(cancellation).ConfigureAwait(false))
        {
            for (var row = 0; row < page.Rows; row++)
                yield return read(page.Results, row);
        }
    }
}
