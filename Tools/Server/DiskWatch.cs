using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>Looks at one core's logs now and then, and tells what has changed. Until then it allocates nothing.</summary>
internal sealed class DiskWatch(Core core, ILogger logger)
{
    private const long Interval = Duration.Second;

    private readonly (DiskRoom Room, bool IsFailing)[] _told = new (DiskRoom, bool)[core.Map.ShardCount];
    private long _nextLook;

    public void Poll()
    {
        if (core.Uptime < _nextLook)
            return;
        _nextLook = core.Uptime + Interval;

        for (var i = 0; i < core.Shards.Count; i++)
        {
            var shard = core.Shards[i];
            var (room, failure) = (shard.Log.Room, shard.Log.CheckpointFailure);
            if (room != _told[shard.Id].Room)
                TellRoom(shard.Id, room);
            if (failure is not null != _told[shard.Id].IsFailing)
                TellCheckpoints(shard.Id, failure);
            _told[shard.Id] = (room, failure is not null);
        }
    }

    private void TellRoom(int shard, DiskRoom room)
    {
        if (room == DiskRoom.Enough)
            logger.ZLogInformation($"shard {shard} has room on the disk again");
        else if (room == DiskRoom.Reserve)
            logger.ZLogWarning($"shard {shard} is short of disk space: puts that do not fit are refused; small deletes go on");
        else
            logger.ZLogError($"shard {shard} has used up its reserve of disk space: only reads go on until space is freed");
    }

    private void TellCheckpoints(int shard, string? failure)
    {
        if (failure is null)
            logger.ZLogInformation($"shard {shard} has written a checkpoint again");
        else
            logger.ZLogWarning($"shard {shard} gave up a checkpoint, and cannot trim its log until one succeeds: {failure}");
    }
}
