using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Storage;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>Rebuilds a lone node's shards from its data folder, in parallel, and tells the operator how that goes.</summary>
internal sealed class NodeRecovery(DataFolder folder, ShardMap map, EngineSettings settings, LoopGroup loops, ILogger logger)
{
    private static readonly TimeSpan ProgressInterval = TimeSpan.FromSeconds(1);

    private volatile int _percent;

    /// <summary>Returns all of the shards, or throws the first failure and leaves none open.</summary>
    public Shard[] Run(CancellationToken cancellation)
    {
        var recovery = Task.Factory.StartNew(
            () => Recover(cancellation), cancellation, TaskCreationOptions.LongRunning, TaskScheduler.Default);
        while (Task.WaitAny([recovery], ProgressInterval) < 0)
            logger.ZLogInformation($"recovering: {_percent}%");

        var shards = recovery.GetAwaiter().GetResult();
        loops.Budget.ForgiveExcess();
        foreach (var repair in folder.Repairs)
            logger.ZLogWarning($"repaired, with nothing lost: {repair.ToString()}");
        if (folder.WasVersion1)
            logger.ZLogInformation($"upgraded {folder.Top.Location} to format version 2, which release 0.1.0 cannot open");
        return shards;
    }

    private Shard[] Recover(CancellationToken cancellation)
    {
        void OnProgress(long read, long total)
        {
            cancellation.ThrowIfCancellationRequested();
            _percent = read >= total ? 100 : (int)(100 * read / total);
        }

        // The seeds are drawn anew for each run, so that no client can know which keys collide.
        var hashSeeds = Enumerable.Range(0, folder.ShardCount).Select(_ => (ulong)Random.Shared.NextInt64());
        return Shard.RecoverAll(hashSeeds, settings, loops.Budget, sinks => folder.OpenLogs(
            sinks, shard => map.OwnerOf(shard), core => loops.Loops[core].Wake, loops.Budget, Environment.ProcessorCount,
            OnProgress));
    }
}
