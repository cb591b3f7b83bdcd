using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Perf.Paper;

/// <summary>The product's engine on a simulated core. The keys that it is charged for are counted in its messages.</summary>
internal sealed class EngineCore : Processor, INetwork, IDisposable
{
    private const ulong Store = 1;

    private static readonly EngineSettings Settings = new();

    private readonly IReadOnlyList<EngineCore> _nodes;

    /// <param name="nodes">All the cores, each of which is a node of the map.</param>
    public EngineCore(World world, ShardMap map, Member node, IEnumerable<int> shards, IReadOnlyList<EngineCore> nodes)
        : base(world, node.Region)
    {
        _nodes = nodes;
        var own = shards.Select(shard => Shard.Recover(
            shard, world.Layout.RoleOf(shard, Region)!.Value, Settings, world.Budget, _ => new QueuedLog(this), hashSeed: 0));
        var clock = new TrueTime(world.Time, issuer: (uint)node.Number + 1);
        Core = new Core(CoreId.Of(node.Number, 0), map, Store, [.. own], clock, this, Settings, world.Budget);
        Wake();
    }

    public Core Core { get; }

    protected override long Deadline => Core.NextDeadline;

    public Span<byte> Send(int core, int length)
    {
        var (to, message) = (_nodes[CoreId.NodeOf(core)], new byte[length]);
        Send(to, () => to.Receive(message, from: this));
        return message;
    }

    public bool IsCongested(int core) => false;

    public void Dispose() => Core.Dispose();

    protected override void Poll() => Core.Poll();

    protected override void Flush() => Core.Flush();

    private static int Count(ReadOnlySpan<byte> operations)
    {
        var count = 0;
        for (var walk = new Operations(operations); walk.MoveNext();)
            count++;
        return count;
    }

    private void Receive(byte[] message, EngineCore from)
    {
        ReadOnlySpan<byte> body = message;
        var envelope = Frame.Take<Envelope>(ref body);
        switch (envelope.Kind)
        {
            case MessageKind.Execute:
                var execute = new Execute(envelope.Transaction, body);
                Spend((Count(execute.Writes) * Costs.Write) + (Count(execute.Reads) * Costs.Read));
                break;
            case MessageKind.RunBatch:
                Frame.Take<RunBatch>(ref body);
                foreach (var operation in new Operations(body))
                    Spend(WriteKinds.MayWrite(operation.Kind) ? Costs.Write : Costs.Read);
                break;
            case MessageKind.Reserve:
                Frame.Take<Reserve>(ref body);
                Spend(Count(body) * Costs.Read);
                break;
            case MessageKind.Result when Frame.Take<Result>(ref body).Refusal == Refusal.None:
                // Only now is it known how many rows a scan found. The shard that found them pays in its next turn.
                foreach (var result in new Operations(body))
                    from.Spend(result.Key.IsEmpty ? 0 : Costs.Read);
                break;
        }

        Core.OnMessage(message);
    }
}
