using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>
/// Whether a node is alive, and whether it is ready for clients. Anybody may ask, so the reasons name no address and no data.
/// </summary>
internal sealed class Vitals
{
    public const string Starting = "the node is starting", NoAnswer = "a loop has stalled";

    /// <summary>The kinds of trouble under which a node cannot serve, and another would do better.</summary>
    private static readonly Dictionary<string, string> Obstacles = new()
    {
        [TroubleKind.CutOff.Name()] = "the node is cut off from its cluster",
        [TroubleKind.TakeoverBlocked.Name()] = "shards have no owner, and etcd refuses to let the node take them",
        [TroubleKind.ClockUnavailable.Name()] = "the node's clock is unavailable",
    };

    private volatile Serving? _serving;
    private volatile bool _isStopping;

    /// <summary>Null until the node takes connections.</summary>
    public StatusBoard? Board => _serving?.Board;

    /// <summary>What only a restart may cure, if anything. A long recovery is no illness, and neither is a slow stop.</summary>
    public string? Illness => _serving is { Loops.IsTurning: false } && !_isStopping ? NoAnswer : null;

    public void OnServing(LoopGroup loops, StatusBoard board, IReadOnlyList<CoreHost> hosts) =>
        _serving = new Serving(loops, board, hosts);

    public void OnStopping() => _isStopping = true;

    /// <summary>Why clients should go elsewhere, if they should. A node that is full still serves reads and deletes.</summary>
    public async Task<string?> ObstacleAsync(CancellationToken cancellation)
    {
        if (_serving is not { } serving)
            return Starting;
        if (_isStopping)
            return "the node is stopping";
        if (Illness is { } illness)
            return illness;
        if (serving.Hosts.Any(host => host.IsCutOff))
            return "the node is cut off from its cluster";

        var status = await serving.Board.ReadRecentAsync(cancellation).ConfigureAwait(false);
        var obstacles = status.TroubleEntries!.Select(trouble => Obstacles.GetValueOrDefault(trouble.Kind)).OfType<string>();
        return obstacles.FirstOrDefault() ?? (status.Member is { IsDraining: true } ? "the node is draining" : null);
    }

    private sealed record Serving(LoopGroup Loops, StatusBoard Board, IReadOnlyList<CoreHost> Hosts);
}
