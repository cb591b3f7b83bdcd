using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;
using Microsoft.Extensions.Logging;

namespace K2Fast.Server;

/// <summary>What a node has for holding shards.</summary>
/// <param name="Wake">Asks the <see cref="Steward"/> for a round soon, from any thread.</param>
/// <param name="Unfitness">While it is not over, the node wants no shards.</param>
internal sealed record Premises(
    ILogStore Store, IReadOnlyList<CoreHost> Hosts, EngineSettings Engine, MemoryBudget Budget, Action Wake, BackOff Unfitness,
    TroubleList Troubles, ILogger Logger)
{
    /// <summary>A log that does nothing for this long has hung.</summary>
    public TimeSpan LogTimeout => TimeSpan.FromTicks(Engine.LogTimeout / TimeSpan.NanosecondsPerTick);

    /// <summary>For the <see cref="ReplayLimit"/> of each replay.</summary>
    public SemaphoreSlim TurnToStop { get; } = new(1);

    public void WakeAfter(Task task) => task.ContinueWith(_ => Wake(), TaskScheduler.Default);
}
