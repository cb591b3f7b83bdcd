using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>Rebuilds a node's shards from their logs, in parallel, and then makes the logs writable.</summary>
/// <param name="wakerOf">Gives the action that wakes a shard's loop.</param>
internal sealed class NodeRecovery(
    DataFolder folder, EngineSettings settings, MemoryBudget budget, Func<int, Action> wakerOf, ILogger logger)
{
    private static readonly TimeSpan ProgressInterval = TimeSpan.FromSeconds(1);

    private readonly Shard?[] _shards = new Shard?[folder.ShardCount];
    private readonly double[] _progress = new double[folder.ShardCount];
    private int _lastTaken = -1;

    /// <summary>Returns all of the shards, or throws the first failure and leaves none open.</summary>
    public Shard[] Run(CancellationToken cancellation)
    {
        try
        {
            ReplayAll(cancellation);
            folder.Activate();
            budget.ForgiveExcess();
        }
        catch
        {
            Array.ForEach(_shards, shard => shard?.Dispose());
            throw;
        }

        foreach (var repair in folder.Repairs)
            logger.ZLogWarning($"repaired, with nothing lost: {repair.ToString()}");
        return [.. _shards.OfType<Shard>()];
    }

    private void ReplayAll(CancellationToken cancellation)
    {
        using var giveUp = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        Task[] workers =
        [
            .. Enumerable.Range(0, Math.Min(_shards.Length, Environment.ProcessorCount)).Select(_ =>
                Task.Factory.StartNew(() => Work(giveUp), giveUp.Token, TaskCreationOptions.LongRunning, TaskScheduler.Default)),
        ];

        // It is cancelled only if no worker failed, so the cause of giving up is what is thrown.
        var all = Task.WhenAll(workers);
        while (Task.WaitAny([all], ProgressInterval) < 0)
        {
            var done = _shards.OfType<Shard>().Count();
            logger.ZLogInformation($"recovering: {(int)(100 * _progress.Average())}%, {done} of {_shards.Length} shards done");
        }

        all.GetAwaiter().GetResult();
    }

    private void Work(CancellationTokenSource giveUp)
    {
        try
        {
            while (Interlocked.Increment(ref _lastTaken) is var id && id < _shards.Length)
                _shards[id] = Replay(id, giveUp.Token);
        }
        catch
        {
            giveUp.Cancel();
            throw;
        }
    }

    private Shard Replay(int id, CancellationToken giveUp)
    {
        void OnProgress(long read, long total)
        {
            giveUp.ThrowIfCancellationRequested();
            _progress[id] = read >= total ? 1 : (double)read / total;
        }

        // The seed is drawn anew for each run, so that no client can know which keys collide.
        var hashSeed = (ulong)Random.Shared.NextInt64();
        IShardLog OpenLog(IRecordSink sink) => folder.OpenLog(id, sink, budget, wakerOf(id), OnProgress);
        return Shard.Recover(id, ShardRole.Sole, settings, budget, OpenLog, hashSeed);
    }
}
