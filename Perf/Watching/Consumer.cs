using System.Diagnostics;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>One feed or watch on all of a server's keys, with a client of its own. It counts the events.</summary>
internal sealed class Consumer : IAsyncDisposable
{
    private static readonly TimeSpan TimeToCatchUp = TimeSpan.FromMinutes(2);

    private readonly CancellationTokenSource _ending = new();
    private readonly TaskCompletionSource _opened = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly IStore _store;
    private readonly Task _watching;
    private long _events;

    private Consumer(IStore store, Action<ReadOnlyMemory<byte>>? changed)
    {
        _store = store;
        _watching = IWatchable.Of(store).WatchAsync(() => _opened.TrySetResult(), OnChanged, _ending.Token);

        void OnChanged(ReadOnlyMemory<byte> value)
        {
            changed?.Invoke(value);
            Volatile.Write(ref _events, _events + 1);
        }
    }

    public long Events => Volatile.Read(ref _events);

    /// <summary>Returns once it is open.</summary>
    public static async Task<Consumer> StartAsync(
        BenchedServer server, Action<ReadOnlyMemory<byte>>? changed, CancellationToken cancellation)
    {
        var consumer = new Consumer(await server.ConnectAsync(cancellation), changed);
        try
        {
            await await Task.WhenAny(consumer._opened.Task, consumer._watching).WaitAsync(cancellation);
            return consumer;
        }
        catch
        {
            await consumer.DisposeAsync();
            throw;
        }
    }

    /// <summary>Waits for one event for each put that was made, and returns how long that took.</summary>
    public async Task<TimeSpan> CatchUpAsync(long puts, CancellationToken cancellation)
    {
        var clock = Stopwatch.StartNew();
        while (Events < puts && clock.Elapsed < TimeToCatchUp && !_watching.IsCompleted)
            await Task.Delay(1, cancellation);
        if (_watching.IsCompleted)
            await _watching;
        return Events == puts ? clock.Elapsed : throw new BenchmarkException($"{Events:N0} events came for {puts:N0} puts");
    }

    public async ValueTask DisposeAsync()
    {
        await _ending.CancelAsync();
        await _watching.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await _store.DisposeAsync();
        _ending.Dispose();
    }
}
