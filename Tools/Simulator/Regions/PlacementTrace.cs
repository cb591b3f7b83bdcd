using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>Puts what a node's placement would tell an operator into the trace.</summary>
internal sealed class PlacementTrace(World world, Machine machine) : IPlacementObserver
{
    public string? LastLine { get; private set; }

    public void Log(Severity severity, string line)
    {
        LastLine = line;
        world.Trace.Log?.Invoke($"{machine}: {line}");
    }

    public void OnLogTrouble(string subject, string problem, string remedy) => Log(Severity.Error, problem);

    public void OnCutOff(bool isCutOff)
    {
        if (isCutOff)
            world.Note(Fault.NodeCutOff, machine);
    }

    public void OnEtcdHealth(EtcdException? failure) =>
        world.Trace.Log?.Invoke($"{machine}: {failure?.Message ?? "etcd is back"}");

    /// <summary>A node counts as down as soon as it is missed.</summary>
    public DateTimeOffset? DownSince(string name) => DateTimeOffset.UnixEpoch.AddTicks(world.Now / TimeSpan.NanosecondsPerTick);

    public void OnLogTroubleOver(string subject)
    {
    }

    public void OnClusterState(ClusterState state, ShardMap map, bool isSteady, bool isRefused)
    {
    }
}
