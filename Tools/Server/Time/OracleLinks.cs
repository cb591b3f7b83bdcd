using System.Net;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>One loop's clock, with its connections to the oracles.</summary>
internal sealed class OracleLinks : IOraclePort
{
    private readonly IssuerSettings _settings;
    private readonly OracleLink[] _links;
    private readonly SuspendWatch _suspends = new(new KernelClocks());
    private object? _lastReader;

    /// <param name="name">Names this core and its incarnation in every timestamp.</param>
    public OracleLinks(EventLoop loop, IReadOnlyList<ServerAddress> oracles, IssuerSettings settings, uint name)
    {
        _settings = settings;
        _links = [.. oracles.Select((address, index) => new OracleLink(this, index, address, loop))];
        Clock = new OracleClock(new RawMonotonicTime(), this, oracles.Count, settings, name);
    }

    public OracleClock Clock { get; }

    public int Count => _links.Length;

    public void Ask(int oracle, uint call) => _links[oracle].Ask(call);

    /// <summary>The link that has been welcomed at this address, if any. Two names may lead to one oracle.</summary>
    public OracleLink? LinkTo(IPEndPoint remote) => Array.Find(_links, link => remote.Equals(link.Reached));

    /// <summary>
    /// Called before input is acted on, since it may have been sent while the machine slept. A loop reads each socket once in a
    /// turn, so one look covers all the frames that a reader has in a row.
    /// </summary>
    public void WatchForSleep(object reader)
    {
        if (reader == _lastReader)
            return;
        _lastReader = reader;
        if (_suspends.HasSlept())
            Clock.OnSuspended();
    }

    /// <summary>Sends the requests that are due, and returns the clock's <see cref="IClock.Elapsed"/>.</summary>
    public long EndTurn()
    {
        if (_lastReader is null)
            WatchForSleep(this);
        _lastReader = null;

        var elapsed = Clock.Elapsed;
        Clock.Poll(elapsed);
        foreach (var link in _links)
            link.Transmit();
        return elapsed;
    }

    public CoreClockReport Report() => new(Clock.Width, new ClockStatus(
        ClockSettingText.NameOf(_settings.Kind),
        Clock.CommitWait / (double)Duration.Microsecond,
        Clock.OracleInUse is { } oracle ? _links[oracle].Address : null,
        Clock.Alarms,
        Explain(Clock.Trouble),
        [.. Enumerable.Range(0, Count).Select(StatusOf)]));

    public OracleStatus StatusOf(int oracle)
    {
        var health = Clock.HealthOf(oracle);
        return new OracleStatus(_links[oracle].Address, ClockSettingText.NameOf(health.State), health.State switch
        {
            OracleState.Unreachable => _links[oracle].Failure,
            OracleState.Silent => _links[oracle].Delay,
            OracleState.Unfit => health.Fault.Name(),
            OracleState.Foreign => "it serves another timescale, or another host's clock",
            _ => null,
        });
    }

    public string? Explain(ClockTrouble trouble) => trouble switch
    {
        ClockTrouble.NoMajority when Count == 1 => "the oracle has not given the time",
        ClockTrouble.NoMajority => $"{(Count / 2) + 1} of the {Count} oracles must answer and agree",
        ClockTrouble.TooWide => $"no oracle is fit, and the clock is wider than {SettingText.ShowTime(_settings.MaxWidth)}",
        ClockTrouble.Behind => "the oracles' time went back, and has not caught up with the timestamps issued before",
        ClockTrouble.NoOracle => $"no oracle is fit, and the issuer {ClockSettingText.NameOf(_settings.Kind)} needs one",
        ClockTrouble.RoundTripOverTtl =>
            $"the round trip to the oracle exceeds the batch's TTL of {SettingText.ShowTime(_settings.BatchTtl)}: "
            + "raise --batch-ttl, or use --issuer sliding",
        _ => null,
    };

    public string Explain(ClockAlarm alarm)
    {
        var oracle = _links[alarm.Oracle].Address;
        var distance = $"{SettingText.ShowTime(Math.Abs(alarm.Distance))} {(alarm.Distance < 0 ? "behind" : "ahead of")}";
        return alarm.Kind switch
        {
            AlarmKind.Foreign => $"oracle {oracle} and another differ in their timescale, or serve the clocks of different hosts",
            AlarmKind.Disagreement => $"oracle {oracle} is {distance} the others, and is not used",
            _ => $"a majority, with oracle {oracle}, puts the time {distance} this node's, and is followed",
        };
    }
}
