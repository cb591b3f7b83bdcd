using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>What last came of asking an oracle.</summary>
internal enum OracleState
{
    Unasked,
    Good,

    /// <summary>It answers, but there is no interval to check it against, and no majority yet.</summary>
    Unconfirmed,

    Unreachable,
    Silent,

    /// <summary>It says that its source is unfit, or its interval is too wide to use.</summary>
    Unfit,

    Disagrees,

    /// <summary>It counts on another timescale, or serves another host's clock.</summary>
    Foreign,
}

/// <summary>Why a core issues no timestamps.</summary>
internal enum ClockTrouble
{
    None,

    /// <summary>There is no interval: no majority has agreed since the start, or since the machine was suspended.</summary>
    NoMajority,

    TooWide,

    /// <summary>The oracles went back in time, and have not yet caught up with what was issued before.</summary>
    Behind,

    /// <summary>The issuer needs fresh replies, and no oracle gives any.</summary>
    NoOracle,

    /// <summary>Batches expire before they arrive.</summary>
    RoundTripOverTtl,
}

internal enum AlarmKind
{
    /// <summary>A reply was not used, since it missed the core's interval or another oracle's.</summary>
    Disagreement,

    Foreign,

    /// <summary>A majority agreed against the core's interval, and replaced it.</summary>
    Overruled,
}

/// <param name="Distance">Nanoseconds by which the reply lay ahead of what it was checked against, or behind if negative.</param>
internal readonly record struct ClockAlarm(AlarmKind Kind, int Oracle, long Distance);

/// <param name="Fault">What an unfit oracle says is wrong.</param>
internal readonly record struct PeerHealth(OracleState State, ClockFault Fault);
