using K2Fast.Engine;
using K2Fast.Protocol;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>Turns what placement observes into the node's log lines and troubles.</summary>
internal sealed class PlacementReport(PlacementSettings settings, TroubleList troubles, ILogger logger) : IPlacementObserver
{
    private static readonly Trouble CutOff = new(
        TroubleKind.CutOff, "", "the cluster has gone on without this node, so it turns clients away until it is back",
        "let the node reach etcd again");

    private readonly ClusterWatch _watch = new(settings.Name, settings.Region, troubles);

    /// <summary>From any thread.</summary>
    public IReadOnlyList<DownNode> Down => _watch.Down;

    public void Log(Severity severity, string line)
    {
        var level = severity switch
        {
            Severity.Information => LogLevel.Information,
            Severity.Warning => LogLevel.Warning,
            Severity.Error => LogLevel.Error,
            _ => LogLevel.Critical,
        };
        logger.ZLog(level, $"{line}");
    }

    public void OnLogTrouble(string subject, string problem, string remedy) =>
        troubles.Raise(new Trouble(TroubleKind.LogUnavailable, subject, problem, remedy));

    public void OnLogTroubleOver(string subject) => troubles.Clear(TroubleKind.LogUnavailable, subject);

    public void OnCutOff(bool isCutOff) => troubles.Replace(TroubleKind.CutOff, isCutOff ? [CutOff] : []);

    public void OnEtcdHealth(EtcdException? failure) =>
        troubles.Replace(TroubleKind.EtcdUnavailable, failure is null ? [] : [TroubleOf(failure)]);

    public void OnClusterState(ClusterState state, ShardMap map, bool isSteady, bool isRefused) =>
        _watch.Update(state, map, isSteady, isRefused);

    public DateTimeOffset? DownSince(string name) => Down.FirstOrDefault(node => node.Name == name)?.Since;

    private static Trouble TroubleOf(EtcdException failure) => new(
        TroubleKind.EtcdUnavailable,
        $"{failure.Fault}",
        failure.IsRefusal
            ? $"{failure.Message}; service goes on, but no shard can move to or from this node while etcd refuses its writes"
            : $"{failure.Message}; service goes on, but no shard can move until etcd is back",
        failure.Remedy);
}
