using System.Runtime.ExceptionServices;
using K2Fast.Protocol;

namespace K2Fast.Perf.Paper;

/// <summary>Simulated time on one thread. Events of the same moment run in the order in which they were scheduled.</summary>
internal sealed class Timeline
{
    /// <summary>Cores tick for ever, so a run that waits for something that will never come would not end by itself.</summary>
    private const long LongestRun = 20 * Duration.Minute;

    private readonly PriorityQueue<Action, Int128> _events = new();
    private readonly int _thread = Environment.CurrentManagedThreadId;
    private ulong _scheduled;
    private Exception? _failure;

    /// <summary>Takes over the calling thread. With a context on it, tasks would resume on the pool.</summary>
    public Timeline() => SynchronizationContext.SetSynchronizationContext(null);

    /// <summary>Nanoseconds since the world began.</summary>
    public long Now { get; private set; }

    public void At(long time, Action action)
    {
        if (Environment.CurrentManagedThreadId != _thread)
            _failure = new BenchmarkException("simulated work has escaped to another thread");
        else
            _events.Enqueue(action, new Int128((ulong)Math.Max(time, Now), _scheduled++));
    }

    public Task DelayAsync(long delay)
    {
        var woken = new TaskCompletionSource();
        At(Now + delay, woken.SetResult);
        return woken.Task;
    }

    /// <summary>Lets a task run by itself. If it throws, so does the run.</summary>
    public void Watch(Task task)
    {
        if (!task.IsCompletedSuccessfully)
            _ = NoteFailureAsync();

        async Task NoteFailureAsync()
        {
            await task.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            _failure ??= task.Exception?.InnerException;
        }
    }

    /// <summary>Lets time pass until the task has ended.</summary>
    public void Run(Task task, CancellationToken cancellation)
    {
        var end = Now + LongestRun;
        while (!task.IsCompleted && _failure is null)
        {
            cancellation.ThrowIfCancellationRequested();
            if (!_events.TryDequeue(out var action, out var moment) || (Now = (long)(moment >> 64)) > end)
                throw new BenchmarkException("a simulated run is stuck");
            action();
        }

        if (_failure is not null)
            ExceptionDispatchInfo.Throw(_failure);
        task.GetAwaiter().GetResult();
    }
}
