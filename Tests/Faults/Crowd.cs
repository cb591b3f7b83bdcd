using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Faults;

/// <summary>Callers that each repeat one call, side by side. Any failure of theirs ends the next wait, and so the test.</summary>
internal sealed class Crowd(K2ClientOptions options) : IAsyncDisposable
{
    /// <summary>Keeps a history small enough to check, and leaves the servers some of the machine.</summary>
    private const int LongestRestMs = 30;

    private readonly List<Caller> _callers = [];
    private readonly List<K2Client> _clients = [];
    private readonly CancellationTokenSource _abandoned = new();
    private volatile bool _isStopping;

    public Crowd()
        : this(new K2ClientOptions { Deadline = K2FastProcess.Timeout })
    {
    }

    /// <summary>The client lasts as long as the crowd.</summary>
    public async Task<K2Client> ConnectAsync(string servers)
    {
        _clients.Add(await K2Client.ConnectAsync(servers, options));
        return _clients[^1];
    }

    /// <param name="call">Returns whether it counts.</param>
    public void Add(string name, Func<Random, CancellationToken, Task<bool>> call)
    {
        var (caller, random) = (new Caller(name), new Random(_callers.Count));
        _callers.Add(caller);
        caller.Work = Task.Run(async () =>
        {
            while (!_isStopping)
            {
                if (await call(random, _abandoned.Token))
                    Interlocked.Increment(ref caller.Calls);
                await Task.Delay(random.Next(LongestRestMs), _abandoned.Token);
            }
        });
    }

    /// <summary>Waits until each caller with that in its name has begun and finished so many more calls.</summary>
    public Task UntilServedAsync(int calls = 5, string named = "")
    {
        var goals = _callers.Where(caller => caller.Name.Contains(named, StringComparison.Ordinal))
            .Select(caller => (Caller: caller, Calls: Volatile.Read(ref caller.Calls) + 1 + calls)).ToList();
        Assert.That(goals, Is.Not.Empty, $"no caller is named '{named}'");
        return UntilAsync(() => Task.FromResult(goals
            .Where(goal => Volatile.Read(ref goal.Caller.Calls) < goal.Calls)
            .Select(goal => $"'{goal.Caller.Name}' is not served").FirstOrDefault()));
    }

    /// <summary>Waits until there is no obstacle. It outlasts a call's deadline, since that call's error says more.</summary>
    public async Task UntilAsync(Func<Task<string?>> findObstacle)
    {
        for (var late = Task.Delay(1.2 * K2FastProcess.Timeout); await findObstacle() is { } obstacle; await Task.Delay(50))
        {
            if (_callers.Find(caller => caller.Work.IsFaulted) is { } failed)
                throw new InvalidOperationException($"'{failed.Name}' has failed", failed.Work.Exception!.InnerException);
            if (late.IsCompleted)
                throw new TimeoutException($"Waited in vain: {obstacle}");
        }
    }

    /// <summary>Lets the calls under way finish.</summary>
    public Task StopAsync()
    {
        _isStopping = true;
        return Task.WhenAll(_callers.Select(caller => caller.Work));
    }

    /// <summary>Cancels the calls under way, whatever comes of them.</summary>
    public async Task AbandonAsync()
    {
        await _abandoned.CancelAsync();
        await StopAsync().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        _callers.Clear();
    }

    public async ValueTask DisposeAsync()
    {
        await AbandonAsync();
        foreach (var client in _clients)
            await client.DisposeAsync();
        _abandoned.Dispose();
    }

    private sealed class Caller(string name)
    {
        public int Calls;

        public string Name => name;

        public Task Work { get; set; } = Task.CompletedTask;
    }
}
