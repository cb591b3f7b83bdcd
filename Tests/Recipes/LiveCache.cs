using System.Collections.Immutable;
using K2Fast.Client;

namespace K2Fast.Tests.Recipes;

internal sealed class LiveCache(K2Client db, KeyRange range)
{
    // The range as it was at one recent timestamp. Null until the first snapshot has ended.
    public ImmutableDictionary<string, string>? Rows { get; private set; }

    public async Task RunAsync(CancellationToken stop)
    {
        while (true)
        {
            var rows = ImmutableDictionary.CreateBuilder<string, string>();
            try
            {
                await foreach (var transaction in db.WatchWithSnapshotAsync(range, stop))
                {
                    foreach (var change in transaction.Changes)
                    {
                        if (change.Value is { } value)
                            rows[change.Key.ToString()] = value.ToString();
                        else
                            rows.Remove(change.Key.ToString());
                    }

                    if (!transaction.IsSnapshot)
                        Rows = rows.ToImmutable();
                }
            }
            catch (K2Exception failure) when (failure.Code == ErrorCode.Expired)
            {
                // It fell too far behind. Readers keep the old rows while a new snapshot is read.
            }
        }
    }
}
