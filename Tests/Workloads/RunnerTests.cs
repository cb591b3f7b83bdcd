using System.Collections.Concurrent;
using System.Diagnostics;
using K2Fast.Workloads;

namespace K2Fast.Tests.Workloads;

internal sealed class RunnerTests
{
    private static readonly Workload Puts = Workload.Named(Workload.SingleCommit, new KeySet("k", 100));
    private static readonly TimeSpan AnHour = TimeSpan.FromHours(1);

    [Test]
    public async Task A_closed_loop_counts_every_commit_and_measures_none_from_the_warm_up()
    {
        var tenCommitted = new TaskCompletionSource();
        await using var store = new MemoryStore { AtCommit = number => _ = number == 10 && tenCommitted.TrySetResult() };
        var loop = new ClosedLoop(new Concurrency(1), TimeSpan.Zero, TimeSpan.FromMilliseconds(20))
        {
            AtEachEdge = tenCommitted.Task.Wait,
        };

        var result = await loop.RunAsync(store, Puts, default);

        Assert.That(result.AllCommits, Is.EqualTo(store.Commits));
        Assert.That(result.Commits, Is.AtMost(store.Commits - 9));
    }

    [Test]
    public async Task An_open_loop_times_from_when_each_was_due_however_late_it_began()
    {
        var turns = new ConcurrentQueue<(long Due, long Done)>();
        await using var store = new MemoryStore();

        // No store keeps up with this rate.
        await new OpenLoop(perSecond: 1e7, callers: 2, TimeSpan.FromMicroseconds(10))
            .RunAsync(store, Puts, (due, done) => turns.Enqueue((due, done)), default);

        Assert.That(new[] { turns.Count, store.Commits }, Is.All.EqualTo(100));
        Assert.That(turns.Max(turn => turn.Due) - turns.Min(turn => turn.Due), Is.EqualTo(99e-7 * Stopwatch.Frequency).Within(1));
        Assert.That(turns.Select(turn => turn.Done - turn.Due), Is.All.GreaterThanOrEqualTo(0));
    }

    [Test]
    public async Task One_callers_failure_ends_the_run([Values] bool open)
    {
        await using var store = new MemoryStore { AtCommit = number => _ = number == 50 ? throw new IOException("gone") : 0 };

        await Assert.ThatAsync(() => RunForAnHourAsync(open, store, default), Throws.TypeOf<IOException>());
    }

    [Test]
    public async Task Cancelling_ends_the_run([Values] bool open)
    {
        using var cancellation = new CancellationTokenSource();
        await using var store = new MemoryStore { AtCommit = _ => cancellation.Cancel() };

        await Assert.ThatAsync(
            () => RunForAnHourAsync(open, store, cancellation.Token), Throws.InstanceOf<OperationCanceledException>());
    }

    [Test]
    public void Latencies_from_many_threads_are_summed_up_together()
    {
        using var latencies = new Latencies();
        Parallel.For(1, 1001, milliseconds => latencies.Record(milliseconds * Stopwatch.Frequency / 1000));

        var summary = latencies.Summarize();

        Assert.That(summary.Count, Is.EqualTo(1000));
        Assert.That(
            new[] { summary.P50Us, summary.P99Us, summary.MaxUs },
            Is.EqualTo(new[] { 500e3, 990e3, 1000e3 }).Within(0.2).Percent);
    }

    private static Task RunForAnHourAsync(bool open, IStore store, CancellationToken cancellation) => open
        ? new OpenLoop(perSecond: 10_000, callers: 4, AnHour).RunAsync(store, Puts, (_, _) => { }, cancellation)
        : new ClosedLoop(new Concurrency(4), AnHour, AnHour).RunAsync(store, Puts, cancellation);
}
