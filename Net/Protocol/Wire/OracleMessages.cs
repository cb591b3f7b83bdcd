using System.Runtime.InteropServices;

namespace K2Fast.Protocol;

/// <summary>
/// A connection to an oracle opens with a <see cref="Hello"/> that has a magic of its own. The answer is a
/// <see cref="ReplyHeader"/> on call 0, followed by an <see cref="OracleWelcome"/> or, after an error, by a message in UTF-8.
/// Requests may follow the greeting at once, and are answered in order. A later frame on call 0 is a refusal in the same form.
/// </summary>
internal static class OracleProtocol
{
    /// <summary>"K2FO".</summary>
    public const uint Magic = 0x4F46_324B;

    public const ushort Version = 1;
    public const int DefaultPort = 7521;

    /// <summary>No frame from an oracle is longer.</summary>
    public const int LongestReply = 2048;

    public static Hello Hello => new(Magic, Version, Hello.AnyCore);
}

internal enum TimeSourceKind : byte
{
    Ptp = 1,
    Chrony = 2,
    Host = 3,
}

/// <summary>What an oracle's nanoseconds count. Oracles can be mixed only if they count the same.</summary>
internal enum Timescale : byte
{
    /// <summary>TAI less 37 s: Unix time as it has been since 2017, carried on with no leap seconds.</summary>
    Atomic = 1,

    /// <summary>
    /// One machine's own clock, right or wrong. It is shared only by oracles of the same <see cref="OracleWelcome.Host"/>.
    /// </summary>
    Host = 2,
}

/// <param name="Host">The same for all oracles under one running kernel. It changes when the machine restarts.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct OracleWelcome(ushort Version, TimeSourceKind Source, Timescale Timescale, ulong Host)
{
    public const int Bytes = 12;

    /// <summary>Whether the two oracles mean the same by a time, so that a node may use both.</summary>
    public bool SharesTimeWith(OracleWelcome other) =>
        Timescale == other.Timescale && (Timescale != Timescale.Host || Host == other.Host);
}

internal enum OracleRequestKind : byte
{
    /// <summary>The reply is a <see cref="TimeReply"/>.</summary>
    Time = 1,

    /// <summary>The reply is a <see cref="TimeReply"/>, and then a line in UTF-8 on the state of the source.</summary>
    Health = 2,
}

/// <param name="Call">Chosen by the caller, never 0, and echoed in the reply.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct OracleRequest(uint Call, OracleRequestKind Kind)
{
    public const int Bytes = 5;
}

/// <summary>Why an oracle gives no time. A reader treats a value that it does not know as a fault too.</summary>
internal enum ClockFault : byte
{
    None = 0,

    /// <summary>The source has not been watched for long enough yet.</summary>
    Starting = 1,

    /// <summary>The device, the daemon or the bound's file cannot be read, or what it gives makes no sense.</summary>
    Unreadable = 2,

    /// <summary>The daemon follows no reference.</summary>
    Unsynchronized = 3,

    /// <summary>The daemon has not heard from its reference for too long, or the source has stopped answering.</summary>
    Stale = 4,

    /// <summary>The clock answers, but stands still.</summary>
    Frozen = 5,

    TooWide = 6,

    /// <summary>The reference does not vouch for true time: it runs free, or states no accuracy.</summary>
    PoorReference = 7,

    /// <summary>The clock's distance from TAI is not known, or a leap second is about to change it.</summary>
    UnknownTimescale = 8,

    /// <summary>The clock was stepped or is being slewed hard, or the machine was suspended.</summary>
    Jumped = 9,
}

/// <summary>
/// True time lay within the interval at some moment after the request arrived and before the reply left. With a fault, both
/// ends are zero.
/// </summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct TimeReply(uint Call, ClockFault Fault, long Earliest, long Latest)
{
    public const int Bytes = 21;
}

internal static class OracleNames
{
    /// <summary>The fault as users see it in JSON, logs and the manual.</summary>
    public static string Name(this ClockFault fault) => fault switch
    {
        ClockFault.None => "none",
        ClockFault.Starting => "starting",
        ClockFault.Unreadable => "unreadable",
        ClockFault.Unsynchronized => "unsynchronized",
        ClockFault.Stale => "stale",
        ClockFault.Frozen => "frozen",
        ClockFault.TooWide => "too_wide",
        ClockFault.PoorReference => "poor_reference",
        ClockFault.UnknownTimescale => "unknown_timescale",
        ClockFault.Jumped => "jumped",
        _ => $"fault_{(int)fault}",
    };

    public static string Name(this TimeSourceKind source) => source switch
    {
        TimeSourceKind.Ptp => "ptp",
        TimeSourceKind.Chrony => "chrony",
        TimeSourceKind.Host => "host",
        _ => $"source_{(int)source}",
    };

    public static string Name(this Timescale timescale) => timescale switch
    {
        Timescale.Atomic => "atomic",
        Timescale.Host => "host",
        _ => $"timescale_{(int)timescale}",
    };
}
