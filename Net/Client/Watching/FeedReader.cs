using System.Runtime.CompilerServices;

namespace K2Fast.Client;

/// <summary>Pulls a change feed, one page ahead of its consumer, and opens it again at its cursor whenever it is lost.</summary>
internal sealed class FeedReader(Router router, KeyRange range, CancellationToken cancellation) : IDisposable
{
    /// <summary>How long the other cores are given to hear that a feed holds the history.</summary>
    private const long HoldingTime = Duration.Second;

    private readonly WatchSession _watch = new(router, range, cancellation);
    private Timestamp _cursor;
    private ulong? _store;
    private long _openedAt;

    public static async IAsyncEnumerable<FeedTransaction> FollowAsync(
        Router router, KeyRange range, Timestamp? after, bool withSnapshot,
        [EnumeratorCancellation] CancellationToken cancellation)
    {
        using var ending = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        using var feed = new FeedReader(router, range, ending.Token);
        var snapshot = new Pager(range, withSnapshot ? null : 0, ScanStyle.WithExpiry);
        var splitter = new PageSplitter();
        var whole = new List<FeedTransaction>();
        var next = feed.StartAsync(after, snapshot);
        try
        {
            while (true)
            {
                await ((Task)next).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

                // The exception is to carry the caller's own token.
                cancellation.ThrowIfCancellationRequested();
                var page = await next.ConfigureAwait(false);
                next = page.IsSnapshot ? feed.ScanAsync(snapshot) : feed.PullAsync();

                splitter.Split(page, whole);
                foreach (var transaction in whole)
                {
                    yield return transaction;
                    cancellation.ThrowIfCancellationRequested();
                }
            }
        }
        finally
        {
            ending.Cancel();
            await ((Task)next).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    public void Dispose() => _watch.Dispose();

    private async Task<PulledPage> StartAsync(Timestamp? after, Pager snapshot)
    {
        // To the server, zero means now. A caller who gives zero must not have the whole past skipped.
        _cursor = after is { } start ? Timestamp.Max(start, default(Timestamp).Successor) : default;
        await OpenAsync().ConfigureAwait(false);
        return await ScanAsync(snapshot).ConfigureAwait(false);
    }

    private async ValueTask OpenAsync()
    {
        var first = new RequestHeader { Kind = RequestKind.Feed, Options = RequestOptions.Begin, At = _cursor };
        try
        {
            _cursor = Timestamp.Max(_cursor, (await _watch.OpenAsync(first).ConfigureAwait(false)).Timestamp);
        }
        catch (K2Exception failure) when (failure.Code == ErrorCode.Expired)
        {
            throw Expired(failure.Message);
        }

        var connection = _watch.Connection!;
        if ((_store ??= connection.Welcome.Store) != connection.Welcome.Store)
            throw Expired($"{connection.Address} now serves another store");
        _openedAt = router.Host.Now;
    }

    private async Task<PulledPage> PullAsync()
    {
        for (var isReopened = false; ; isReopened = true)
        {
            var reply = await _watch.SendAsync(new RequestHeader { Kind = RequestKind.Feed }, default).ConfigureAwait(false);
            if (!reply.Failed)
            {
                _cursor = Timestamp.Max(_cursor, reply.Timestamp);
                return new PulledPage(_cursor, reply.Results, reply.Results.Count) { IsReopened = isReopened };
            }

            if (reply.Error == ErrorCode.Expired)
                throw Expired(reply.ToException().Message);
            await _watch.RecoverAsync(reply).ConfigureAwait(false);
            await OpenAsync().ConfigureAwait(false);
        }
    }

    /// <summary>
    /// The snapshot's next rows or, after its last, a page with nothing in it. Each page is an as-of transaction of its own. It
    /// takes the feed's connection, so that the loss of the feed, which keeps that time readable, is noticed at once.
    /// </summary>
    private async Task<PulledPage> ScanAsync(Pager snapshot)
    {
        while (!snapshot.IsDone)
        {
            if (_watch.Connection!.Failure is not null)
                await OpenAsync().ConfigureAwait(false);

            var session = new TransactionSession(router, ReadOptions.AsOf(_cursor), run: null) { Route = _watch.Connection };
            ErrorCode cause;
            try
            {
                session.Step.Append(snapshot.NextPage);
                var page = await session.SendStepAsync(cancellation).ConfigureAwait(false);
                if (snapshot.Advance(page) is > 0 and var rows)
                    return new PulledPage(_cursor, page, rows) { IsSnapshot = true };
                continue;
            }
            catch (K2Exception failure) when (failure.IsTransient)
            {
                cause = failure.Code;
                if (cause == ErrorCode.Expired && router.Host.Now - _openedAt > HoldingTime)
                    throw Expired(failure.Message);
            }
            finally
            {
                session.End(null);
            }

            await _watch.PauseAsync(cause).ConfigureAwait(false);
        }

        return new PulledPage(_cursor, default, 0);
    }

    private K2Exception Expired(string cause) => new(
        ErrorCode.Expired,
        $"the feed cannot go on after {_cursor}: {cause}. Discard what it has built, and start again with a snapshot");
}
