using System.Diagnostics;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Storage;

namespace K2Fast.Server;

/// <summary>
/// One attempt to rebuild a shard from the shared log, on a thread of its own. It reads along behind the present owner, and
/// fences that one only once it is permitted to, so that little is left to replay while nobody serves.
/// </summary>
internal sealed class Takeover
{
    private const int MostPasses = 8;

    /// <summary>After a pass as short as this, the rest will be shorter still.</summary>
    private static readonly TimeSpan ShortPass = TimeSpan.FromMilliseconds(20);

    private readonly TaskCompletionSource<bool> _permit = new();
    private readonly ReplayLimit _limit;
    private volatile bool _isCaughtUp;
    private volatile bool _isAbandoned;
    private long _steps;
    private (long Steps, long At) _lastProgress = (0, Stopwatch.GetTimestamp());

    public Takeover(int shard, ShardRole role, int core, Premises premises, bool mayOverdraw)
    {
        var (budget, host) = (premises.Budget, premises.Hosts[core]);
        _limit = new ReplayLimit(budget, premises.TurnToStop, mayOverdraw);
        IShardLog OpenLog(IRecordSink sink)
        {
            using var claim = premises.Store.Open(shard, new WatchedSink(sink, this), budget, host.Wake);
            CatchUp(claim);
            premises.Wake();
            return _permit.Task.Result && !_isAbandoned ? claim.Take() : throw new OperationCanceledException();
        }

        Shard Recover()
        {
            // The log's threads inherit this one's CPUs, and it may have inherited a loop's by way of the thread pool.
            Host.UnpinThread();
            try
            {
                return Shard.Recover(shard, role, premises.Engine, budget, OpenLog, hashSeed: (ulong)Random.Shared.NextInt64());
            }
            finally
            {
                _limit.End();
            }
        }

        Result = Task.Factory.StartNew(Recover, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
        premises.WakeAfter(Result);
    }

    public Task<Shard> Result { get; }

    public bool IsCaughtUp => _isCaughtUp;

    /// <summary>Once it has ended: the memory that was free for it, if that was too little.</summary>
    public long? TooLittleMemory => _limit.StoppedWith;

    /// <summary>Lets it fence the log.</summary>
    public void Permit() => _permit.TrySetResult(true);

    /// <summary>Whether the log has given it nothing for that long. It must be asked often.</summary>
    public bool HasStalled(TimeSpan timeout)
    {
        var steps = Volatile.Read(ref _steps);
        if (steps != _lastProgress.Steps || (_isCaughtUp && !_permit.Task.IsCompleted))
            _lastProgress = (steps, Stopwatch.GetTimestamp());
        return Stopwatch.GetElapsedTime(_lastProgress.At) > timeout;
    }

    /// <summary>Completes once nothing is left of it, which takes as long as the log hangs.</summary>
    public Task AbandonAsync()
    {
        _isAbandoned = true;
        _permit.TrySetResult(false);
        return Result.ContinueWith(
            ended => (ended.IsCompletedSuccessfully ? ended.Result : null)?.Dispose(),
            CancellationToken.None, TaskContinuationOptions.LongRunning, TaskScheduler.Default);
    }

    private void CatchUp(ILogClaim claim)
    {
        for (var pass = 0; pass < MostPasses && !_permit.Task.IsCompleted; pass++)
        {
            var began = Stopwatch.GetTimestamp();
            claim.CatchUp();
            Step();
            if (Stopwatch.GetElapsedTime(began) < ShortPass)
                break;
        }

        _isCaughtUp = true;
    }

    private void Step()
    {
        if (_isAbandoned)
            throw new OperationCanceledException();
        _limit.Check();
        Volatile.Write(ref _steps, _steps + 1);
    }

    private sealed class WatchedSink(IRecordSink inner, Takeover takeover) : IRecordSink
    {
        public void Apply(ReadOnlySpan<byte> record)
        {
            takeover.Step();
            inner.Apply(record);
        }

        public void BeginLog() => inner.BeginLog();
    }
}
