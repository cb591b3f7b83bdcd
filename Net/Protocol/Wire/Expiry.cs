using System.Runtime.InteropServices;

namespace K2Fast.Protocol;

internal enum ExpiryKind : byte
{
    Never,

    /// <summary>So long after the transaction's timestamp.</summary>
    After,

    /// <summary>At that time. If the transaction's timestamp has reached it, the write is a deletion.</summary>
    At,
}

/// <summary>When a key is to expire, as a write says it. It begins the operand of an expiring put, and of an expire.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Expiry(ExpiryKind Kind, long Nanoseconds)
{
    public const int Bytes = 9;

    /// <summary>The expiry time of a key that has none.</summary>
    public const long NoTime = long.MaxValue;

    /// <summary>A hundred years.</summary>
    public const long LongestTimeToLive = 36_525 * 24 * 60 * Duration.Minute;

    public static Expiry Never => default;

    public bool IsSound => Kind switch
    {
        ExpiryKind.Never => Nanoseconds == 0,
        ExpiryKind.After => Nanoseconds is > 0 and <= LongestTimeToLive,
        ExpiryKind.At => Nanoseconds is >= 0 and < NoTime,
        _ => false,
    };

    public static Expiry After(long timeToLive) => new(ExpiryKind.After, timeToLive);

    /// <param name="time">Nanoseconds since 1970, or <see cref="NoTime"/>.</param>
    public static Expiry At(long time) => time == NoTime ? Never : new(ExpiryKind.At, time);

    public static Expiry Of(ReadOnlySpan<byte> operand) => MemoryMarshal.Read<Expiry>(operand);

    /// <summary>An expiry acts as a deletion with this timestamp, which no transaction can have.</summary>
    public static Timestamp TimestampOf(long time) => new(time, 0);

    /// <summary>The expiry time, in nanoseconds, of what that transaction writes.</summary>
    public long TimeFor(Timestamp transaction) => Kind switch
    {
        ExpiryKind.After => Counter.SaturatingAdd(transaction.Nanoseconds, Nanoseconds),
        ExpiryKind.At => Nanoseconds,
        _ => NoTime,
    };
}
