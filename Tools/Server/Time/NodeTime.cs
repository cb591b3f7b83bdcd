using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Runtime;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>Gives each core of a node its clock: the node's own, or one that oracles feed.</summary>
/// <remarks>
/// The clocks themselves do no I/O. <see cref="OracleLinks"/> connects a core's clock to its oracles, and
/// <see cref="OracleHost"/> feeds it on every turn of the loop. A node serves nothing until true time has passed every timestamp
/// in its logs (<see cref="ClockStart"/>), so a restart cannot order a new transaction before an old one.
/// </remarks>
internal sealed class NodeTime
{
    /// <summary>After a crash the logs are about a second ahead, which is not worth a line in the log.</summary>
    private const int MillisecondsToFirstWord = 1_500;

    private const int MillisecondsBetweenWords = 10_000;

    private const string Remedy = "check that the oracles run, and have the right time";

    private readonly NodeSettings _settings;
    private readonly LoopGroup _loops;
    private readonly long _highestTime;
    private readonly ILogger _logger;
    private readonly OracleLinks[] _oracles = [];
    private readonly IClock[] _clocks;

    /// <param name="firstName">Names the first core in its timestamps. The others follow.</param>
    /// <param name="highestTime">The latest time in any of the node's logs.</param>
    public NodeTime(NodeSettings settings, LoopGroup loops, uint firstName, long highestTime, ILogger logger)
    {
        (_settings, _loops, _highestTime, _logger) = (settings, loops, highestTime, logger);
        if (settings.Oracles.Count == 0)
        {
            var count = new RawMonotonicTime();
            var offset = StartOfOwnTime() - count.Nanoseconds;
            _clocks = [.. loops.Loops.Select(loop => new NodeClock(count, offset, firstName + (uint)loop.Index))];
            return;
        }

        var issuer = settings.Issuer with { MaxWidth = settings.Engine.MaxClockWidth };
        _oracles = [.. loops.Loops.Select(loop => new OracleLinks(loop, settings.Oracles, issuer, firstName + (uint)loop.Index))];
        _clocks = [.. _oracles.Select(links => links.Clock)];
    }

    /// <summary>Once the loops run: the host whose own clock the oracles serve, or null if they serve true time.</summary>
    public ulong? ClockHost => _oracles[0].Clock.Timescale is { Timescale: Timescale.Host, Host: var host } ? host : null;

    public IClock ClockOf(int core) => _clocks[core];

    public OracleLinks? OraclesOf(int core) => _oracles.ElementAtOrDefault(core);

    /// <summary>Starts the loops, with no listener, and returns once every core can commit or a loop has failed.</summary>
    public void StartLoops(IReadOnlyList<ILoopHandler> handlers, TroubleList troubles, CancellationToken cancellation)
    {
        if (_oracles.Length == 0)
        {
            _loops.Start(handlers, listener: null);
            return;
        }

        Announce();
        var ofClocks = new ClockTroubles(troubles);
        ClockStart[] starts = [.. _oracles.Select(links => new ClockStart(links, _highestTime))];
        var hosts = _oracles.Select(
            (links, core) => new OracleHost(handlers[core], links, starts[core], new ClockWatch(links, ofClocks), _loops));
        _loops.Start([.. hosts], listener: null);

        Trouble? waiting = null;
        Task[] ends = [Task.WhenAll(starts.Select(start => start.Ready)), _loops.Ended];
        for (var quiet = MillisecondsToFirstWord; Task.WaitAny(ends, quiet, cancellation) < 0; quiet = MillisecondsBetweenWords)
        {
            if (starts.FirstOrDefault(start => !start.Ready.IsCompleted)?.Reason is { } reason)
                ofClocks.Change(ref waiting, new(TroubleKind.ClockUnavailable, "", $"waiting for the clock: {reason}", Remedy));
        }

        if (waiting is not null)
            ofClocks.Change(ref waiting, null);
        if (_loops.HasFailed)
            throw NodeException.Stopped(_loops.Ended.GetAwaiter().GetResult()!);
    }

    private void Announce()
    {
        var issuer = _settings.Issuer;
        var name = ClockSettingText.NameOf(issuer.Kind);
        var ttl = issuer.Kind == IssuerKind.Batch ? $", TTL {SettingText.ShowTime(issuer.BatchTtl)}" : "";
        _logger.ZLogInformation($"time: issuer {name}{ttl}, oracles {string.Join(", ", _settings.Oracles)}");
    }

    /// <summary>The wall clock may have been set back since the last run, but the node's time never goes back.</summary>
    private long StartOfOwnTime()
    {
        var wall = (DateTime.UtcNow - DateTime.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick;
        var start = Math.Max(wall, _highestTime + 1);
        if (start - wall > Duration.Minute)
            _logger.ZLogWarning($"time starts {(start - wall) / Duration.Second} s ahead of the wall clock, as the data is");
        return start;
    }
}
