using System.Diagnostics;
using K2Fast.Cli.Commands;
using K2Fast.Cli.Files;
using K2Fast.Cli.Output;
using K2Fast.Client;
using K2Fast.Server;

namespace K2Fast.Cli.Backup;

internal static class Restorer
{
    private const int KeysDeletedAtOnce = 10_000;
    private const int BytesDeletedAtOnce = 64 * 1024 * 1024;
    private const string IfPartial = "the store is only partly restored, so run restore again with --replace";

    private static readonly TimeSpan LongestWaitForMemory = TimeSpan.FromMinutes(2);

    public static Task<Tally> VerifyAsync(Stream backup, string name, CancellationToken cancellation) =>
        VerifyAsync(backup, new BackupReader(backup, name), cancellation);

    /// <summary>
    /// Makes the backup's range of the store equal to it. Nothing is deleted or written until all of it has been verified.
    /// </summary>
    public static async Task<Tally> RestoreAsync(
        K2Client db, Stream backup, string name, bool replace, CancellationToken cancellation)
    {
        var reader = new BackupReader(backup, name);
        var verified = await VerifyAsync(backup, reader, cancellation);
        var range = verified.Range;

        // A server that is too old for expiry refuses this, before it has lost anything to a restore that cannot finish.
        if (reader.ExpiringKey is { } key)
            await db.GetTimeToLiveAsync(key, cancellation);
        if (!replace && await db.ScanAsync(range, limit: 1, cancellationToken: cancellation).AnyAsync(cancellation))
        {
            throw new CommandException(
                ErrorCode.Invalid,
                range == KeyRange.All
                    ? "the store holds data; restore into an empty one, or give --replace to delete every key in it first"
                    : $"the store holds keys in the backup's range, {KeyArguments.Describe(range)}; --replace deletes them");
        }

        backup.Position = 0;
        var expired = await StoreCopy.ChangeAsync(db, IfPartial, async loader =>
        {
            if (replace)
            {
                var keysBefore = (await Survey.TakeAsync(db, cancellation)).Keys;
                var deleted = await DeleteAllAsync(db, range, loader, cancellation);
                await WaitForMemoryAsync(db, keysLeft: range == KeyRange.All ? 0 : keysBefore - deleted, cancellation);
            }

            await StoreCopy.LoadAsync(loader, new BackupReader(backup, name).ReadRows(), verified.Keys);
        }, cancellation);
        return verified with { Expired = expired };
    }

    private static async Task<Tally> VerifyAsync(Stream backup, BackupReader reader, CancellationToken cancellation) =>
        new(await StoreCopy.CheckAsync(backup, reader.ReadRows(), cancellation), reader.Snapshot, reader.Range);

    /// <summary>
    /// Deleted values stay in memory until the history has passed them, and a store that was well filled has no room for the
    /// backup before that. A snapshot or a long history can keep them longer than is worth waiting, and the load is then tried
    /// anyway.
    /// </summary>
    private static async Task WaitForMemoryAsync(K2Client db, long keysLeft, CancellationToken cancellation)
    {
        for (var waited = Stopwatch.StartNew(); waited.Elapsed < LongestWaitForMemory; await Task.Delay(100, cancellation))
        {
            var survey = await Survey.TakeAsync(db, cancellation);
            if (survey.Statuses.All(node => node.MemoryUsed < node.MemoryLimit / 10) || survey.Keys <= keysLeft)
                return;
        }
    }

    /// <summary>In many short transactions, since a store may be far larger than one is allowed to be.</summary>
    private static async Task<long> DeleteAllAsync(K2Client db, KeyRange all, BatchLoader loader, CancellationToken cancellation)
    {
        var expectedKeys = await StoreCopy.GuessKeysAsync(db, all, cancellation);
        return await ProgressBar.RunAsync("Deleting", expectedKeys, async report =>
        {
            var (rest, deleted) = (all, 0L);
            while (await KeysAtStartOf(rest).ToListAsync(cancellation) is [.., var last] keys)
            {
                foreach (var key in keys)
                    await loader.DeleteAsync(key);

                report(deleted += keys.Count);
                rest = rest with { From = (byte[])[.. last, 0] };
            }

            await loader.FlushAsync();
            return deleted;
        });

        // The keys are copied, so that the pages that hold their values can be freed.
        IAsyncEnumerable<byte[]> KeysAtStartOf(KeyRange range)
        {
            long bytes = 0;
            return db.ScanAsync(range, KeysDeletedAtOnce, cancellationToken: cancellation)
                .TakeWhile(row => (bytes += row.Key.Length + row.Value.Length) < BytesDeletedAtOnce)
                .Select(row => row.Key.ToArray());
        }
    }
}
