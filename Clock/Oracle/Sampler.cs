using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>Keeps a source fresh from a thread of its own, so that a slow device or daemon delays no request.</summary>
internal sealed class Sampler : IDisposable
{
    /// <summary>A probe that takes longer than this is stuck in a driver, and is not waited for.</summary>
    private static readonly TimeSpan Timeout = TimeSpan.FromSeconds(3);

    private readonly TaskCompletionSource _settled = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _stopAsked = new();
    private readonly SampledSource _source;

    public Sampler(SourceSettings settings)
    {
        var clocks = new KernelClocks();
        var probe = settings.CreateProbe(clocks);
        _source = new SampledSource(probe, clocks, settings.MaxWidth);
        Ended = Task.Factory.StartNew(() => Run(probe), default, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }

    public ITimeSource Source => _source;

    /// <summary>Completes after it is disposed, or fails on a bug.</summary>
    public Task Ended { get; }

    /// <summary>Blocks until the source is known to be fit or unfit, or seems to be stuck.</summary>
    public void WaitUntilSettled()
    {
        if (Task.WaitAny([_settled.Task, Ended], Timeout) == 1)
            Ended.GetAwaiter().GetResult();
    }

    public void Dispose()
    {
        _stopAsked.TrySetResult();
        Task.WaitAny([Ended], Timeout);
    }

    private void Run(IProbe probe)
    {
        using (probe)
        {
            do
            {
                _source.Refresh();
                if (_source.Read(out _) != ClockFault.Starting)
                    _settled.TrySetResult();
            }
            while (!_stopAsked.Task.Wait((int)(probe.Period / Duration.Millisecond)));
        }
    }
}
