using K2Fast.Client;

namespace K2Fast.Workloads;

/// <summary>Writes and deletes more keys than one transaction may.</summary>
internal static class Bulk
{
    private const int BatchesInFlight = 4;

    /// <summary>Tells <paramref name="loaded"/>, on any thread, how many rows each batch held.</summary>
    public static Task PutAsync(
        K2Client db, IEnumerable<KeyValuePair<Bytes, Bytes>> rows, Action<int> loaded, CancellationToken cancellation) =>
        PutAsync(db, rows.Chunk(Workload.PageKeys), loaded, cancellation);

    /// <summary>The same, with one batch for each page.</summary>
    public static Task PutAsync(
        K2Client db, IEnumerable<KeyValuePair<Bytes, Bytes>[]> pages, Action<int> loaded, CancellationToken cancellation) =>
        Parallel.ForEachAsync(
            pages,
            new ParallelOptions { MaxDegreeOfParallelism = BatchesInFlight, CancellationToken = cancellation },
            async (page, stop) =>
            {
                await db.ExecuteAsync(page.Aggregate(new Batch(), (batch, row) => batch.Put(row.Key, row.Value)), stop);
                loaded(page.Length);
            });

    public static async Task DeleteAsync(K2Client db, KeyRange range)
    {
        while (await db.ScanAsync(range, BatchesInFlight * Workload.PageKeys).ToListAsync() is [.., var last] rows)
        {
            await Task.WhenAll(rows.Chunk(Workload.PageKeys).Select(page =>
                db.ExecuteAsync(page.Aggregate(new Batch(), (batch, row) => batch.Delete(row.Key))).AsTask()));
            range = range with { From = last.Key };
        }
    }
}
