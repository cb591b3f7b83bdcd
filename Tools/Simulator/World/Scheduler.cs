using System.Runtime.ExceptionServices;
using K2Fast.Clock;

namespace K2Fast.Simulator;

/// <summary>True time, and all that is still to happen. Events of the same moment run in the order they were scheduled.</summary>
internal sealed class Scheduler : IMonotonicTime
{
    /// <summary>A hundred times what a long run takes. Past it, something is spinning.</summary>
    private const long MostEvents = 5_000_000;

    private const int DeepestNesting = 4;

    private readonly PriorityQueue<Action, Moment> _events = new();
    private readonly int _thread = Environment.CurrentManagedThreadId;
    private long _scheduled;
    private int _depth;
    private Exception? _failure;

    /// <summary>Nanoseconds since the run began.</summary>
    public long Now { get; private set; }

    public long Events { get; private set; }

    /// <summary>Whether an event may call <see cref="RunFor"/> itself, to have a blocking call take time.</summary>
    public bool MayNest => _depth < DeepestNesting;

    long IMonotonicTime.Nanoseconds => Now;

    public void After(long delay, Action action) => At(Now + delay, action);

    public void At(long time, Action action)
    {
        if (Environment.CurrentManagedThreadId != _thread)
            _failure = new Violation("work has escaped to another thread, so the run is not deterministic");
        else
            _events.Enqueue(action, new Moment(Math.Max(time, Now), _scheduled++));
    }

    /// <summary>Lets a task run by itself. If it throws, so does the run.</summary>
    public void Watch(Task task) => task.ContinueWith(
        failed => _failure ??= failed.Exception!.InnerException,
        CancellationToken.None,
        TaskContinuationOptions.OnlyOnFaulted | TaskContinuationOptions.ExecuteSynchronously,
        TaskScheduler.Default);

    /// <summary>It takes longer if one of the events nests a run that ends later.</summary>
    public void RunFor(long duration)
    {
        var end = Now + duration;
        _depth++;
        while (_failure is null && _events.TryPeek(out _, out var next) && next.Time <= end)
        {
            if (++Events > MostEvents)
                throw new Violation($"the run has not ended after {MostEvents} events");
            Now = next.Time;
            _events.Dequeue()();
        }

        _depth--;
        if (_failure is not null)
            ExceptionDispatchInfo.Throw(_failure);
        Now = Math.Max(Now, end);
    }

    private readonly record struct Moment(long Time, long Order) : IComparable<Moment>
    {
        public int CompareTo(Moment other) => Time != other.Time ? Time.CompareTo(other.Time) : Order.CompareTo(other.Order);
    }
}
