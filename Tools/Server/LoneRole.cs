using System.Diagnostics;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Storage;
using Microsoft.Extensions.Logging;

namespace K2Fast.Server;

/// <summary>A node that stands alone. It holds every shard, from its own folder, for as long as it runs.</summary>
internal sealed class LoneRole : NodeRole
{
    private readonly NodeSettings _settings;
    private readonly ILogger _logger;
    private readonly DataFolder _folder;
    private readonly FolderWatch _watch;

    public LoneRole(NodeSettings settings, TroubleList troubles, ILogger logger)
        : base(troubles)
    {
        (_settings, _logger) = (settings, logger);
        _folder = DataFolder.Open(
            settings.Disk, settings.DataPath, shardsIfNew: settings.Shards ?? settings.Cores, settings.Cores,
            storeIdIfNew: (ulong)Random.Shared.NextInt64(1, long.MaxValue), settings.Log);
        FirstMap = ShardMap.RoundRobin(_folder.ShardCount, settings.Cores);
        if (settings.Shards is { } asked && asked != FirstMap.ShardCount)
        {
            _folder.Dispose();
            var message = $"{settings.DataPath} has {FirstMap.ShardCount} shards, not {asked}, and their number cannot change";
            throw new NodeException(ErrorCode.Invalid, $"{message}: leave out --shards, or restore a backup into a new folder");
        }

        _watch = new FolderWatch(_folder.Top, troubles, Fail);
    }

    public override ulong StoreId => _folder.StoreId;

    public override uint FirstIssuer => _folder.FirstIssuer;

    public override ShardMap FirstMap { get; }

    public override EngineSettings Engine => _settings.Engine.FittedTo(_settings.MemoryLimit, FirstMap.ShardCount);

    public override string Description => $"with its data in {Path.GetFullPath(_settings.DataPath)}";

    public override Shard[] Recover(LoopGroup loops, CancellationToken cancellation) =>
        new NodeRecovery(_folder, FirstMap, Engine, loops, _logger).Run(cancellation);

    public override CoreLog LogOf(EventLoop loop) => _folder.Cores[loop.Index];

    public override void OnDeparture(Departure departure) => throw new UnreachableException("a lone node's shard has departed");

    public override (ErrorCode Code, string Reason)? Drain() =>
        (ErrorCode.Invalid, "this node stands alone, so no other could take its shards");

    public override void Dispose()
    {
        _watch.Dispose();
        _folder.Dispose();
    }
}
