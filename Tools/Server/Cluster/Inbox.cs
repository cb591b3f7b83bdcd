using System.Collections.Concurrent;
using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>
/// Brings placement's inputs from any thread to the one that runs it. Each input answers a request that placement has in flight,
/// or gives back a shard, so there are never more than a few for each shard.
/// </summary>
internal sealed class Inbox(IMonotonicTime time) : IDisposable
{
    private const long LongestWait = Duration.Second;

    private readonly ConcurrentQueue<Action> _inputs = new();
    private readonly ManualResetEventSlim _bell = new(initialState: false, spinCount: 0);

    public void Post(Action input)
    {
        _inputs.Enqueue(input);
        Wake();
    }

    /// <summary>Posts the input once the task has ended, in whatever way.</summary>
    public void PostAfter(Task task, Action input) => task.ContinueWith(_ => Post(input), TaskScheduler.Default);

    /// <summary>Asks for a poll soon.</summary>
    public void Wake() => _bell.Set();

    /// <summary>Runs the inputs and the polls of a state machine on the caller's thread.</summary>
    public void Run(IPolled machine, Func<bool> until, CancellationToken cancellation)
    {
        while (true)
        {
            cancellation.ThrowIfCancellationRequested();
            _bell.Reset();
            while (_inputs.TryDequeue(out var input))
                input();
            machine.Poll();
            if (until())
                return;

            var wait = Math.Clamp(machine.NextDeadline - time.Nanoseconds, 0, LongestWait);
            _bell.Wait((int)((wait + Duration.Millisecond - 1) / Duration.Millisecond), cancellation);
        }
    }

    public void Dispose() => _bell.Dispose();
}
