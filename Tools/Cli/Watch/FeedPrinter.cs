using System.Diagnostics;
using K2Fast.Cli.Output;
using K2Fast.Client;

namespace K2Fast.Cli.Watch;

/// <summary>
/// Prints a feed, and keeps up a mark of progress whether the feed is busy, quiet or cut off. It takes the next transaction only
/// once the last has been written, so output that nobody reads stops the feed instead of filling memory.
/// </summary>
internal sealed class FeedPrinter(IChangeWriter writer)
{
    /// <summary>One mark a second is promised, so this leaves room for delays.</summary>
    private static readonly TimeSpan BetweenMarks = TimeSpan.FromMilliseconds(700);

    /// <summary>A server answers a feed about twice a second, even if nothing changes.</summary>
    private static readonly TimeSpan ToleratedSilence = TimeSpan.FromSeconds(5);

    private readonly Stopwatch _sinceMark = Stopwatch.StartNew();

    /// <summary>Where the feed stands. Null until it has opened.</summary>
    private FeedTransaction? _position;

    /// <summary>Writing may block for any time. So it has a thread of its own, and never the one that hears the server.</summary>
    public Task PrintAsync(IAsyncEnumerable<FeedTransaction> feed, CancellationToken cancellation) =>
        Task.Factory.StartNew(() => Print(feed), cancellation, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    /// <summary>The feed has no end. It is left by an exception, and closed along with its client.</summary>
    private void Print(IAsyncEnumerable<FeedTransaction> feed)
    {
        var transactions = feed.GetAsyncEnumerator();
        while (WaitFor(transactions.MoveNextAsync().AsTask()))
        {
            Write(transactions.Current);
            if (_sinceMark.Elapsed >= BetweenMarks)
                Mark();
        }
    }

    private bool WaitFor(Task<bool> next)
    {
        var (silence, isReported) = (TimeSpan.Zero, false);
        while (!next.IsCompleted && Task.WaitAny([next], Math.Max(0, (BetweenMarks - _sinceMark.Elapsed).Milliseconds)) < 0)
        {
            Mark();
            silence += BetweenMarks;
            if (silence > ToleratedSilence && !isReported)
            {
                Console.Error.WriteLine("k2fast: the server does not serve the feed; trying until it does");
                isReported = true;
            }
        }

        if (isReported && next.IsCompletedSuccessfully)
            Console.Error.WriteLine("k2fast: the feed goes on, with nothing missed");
        return next.GetAwaiter().GetResult();
    }

    private void Mark()
    {
        _sinceMark.Restart();
        if (_position is { } position)
            Write(position);
    }

    private void Write(FeedTransaction transaction)
    {
        _position = new FeedTransaction(transaction.Timestamp, isSnapshot: transaction.IsSnapshot);
        writer.Write(transaction);

        // A snapshot's rows show progress by themselves.
        if (transaction.IsSnapshot || transaction.Changes.Count == 0)
        {
            _sinceMark.Restart();
            StandardOutput.ThrowIfClosed();
        }
    }
}
