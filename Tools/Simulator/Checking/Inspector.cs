using System.Text;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Simulator;

/// <summary>Looks inside the servers, for what clients cannot see.</summary>
internal sealed class Inspector(Cluster cluster)
{
    /// <summary>What is still being decided, or null if nothing is.</summary>
    public string? Unfinished() =>
        cluster.Outage is { } outage ? outage
        : cluster.Machines.Any(machine => Array.Exists(machine.Loops, loop => loop.IsPaused)) ? "a core is paused"
        : cluster.Cores.Any(core => core.OpenTransactions > 0) ? "a coordinator still has transactions"
        : Find(shard => shard.Participants.Count, "participants")
            ?? Find(shard => shard.Decisions.Count, "decisions")
            ?? Find(shard => shard.ParkedReads.Count, "parked reads");

    /// <summary>What an idle store holds besides its live data, or null if nothing.</summary>
    public string? Leftover(IReadOnlyList<Row> data)
    {
        var left = Unfinished()
            ?? Find(shard => shard.Names.Count, "lanes")
            ?? Find(shard => shard.Collector.Backlog, "versions to collect");
        if (left is not null)
            return left;

        var live = data.CountBy(row => cluster.ShardOf(row.Key)).ToDictionary();
        return Find(shard => shard.Streams.Index.KeyCount - live.GetValueOrDefault(shard.Id), "streams more than live keys")
            ?? Find(shard => shard.Streams.Index.EntryCount - live.GetValueOrDefault(shard.Id), "entries more than live keys");
    }

    /// <summary>The timestamp of a live key's newest version. A late copy of a reservation may lie above it.</summary>
    public Timestamp WrittenAt(string key)
    {
        var bytes = Encoding.ASCII.GetBytes(key);
        var owner = cluster.Map.ShardOf(bytes);
        var index = cluster.Shards.First(shard => shard.Id == owner && shard.Role != ShardRole.Replica).Streams.Index;
        var entry = index.Newest(index.Find(bytes, index.Hash(bytes)));
        while (entry.Kind != EntryKind.Version)
            entry = index.Older(entry);
        return entry.Timestamp;
    }

    private string? Find(Func<Shard, long> count, string what) =>
        cluster.Shards.Where(shard => count(shard) != 0)
            .Select(shard => $"shard {shard.Id} has {count(shard)} {what}")
            .FirstOrDefault();
}
