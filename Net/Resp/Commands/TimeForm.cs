using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>One of the four ways in which Redis's commands give an expiry time.</summary>
/// <param name="Unit">In milliseconds.</param>
/// <param name="IsAbsolute">It counts from 1970, and not from now.</param>
internal readonly record struct TimeForm(long Unit, bool IsAbsolute)
{
    /// <summary>Early in the year 2262, where nanoseconds since 1970 run out. Any later time becomes this one.</summary>
    private const long LastMillisecond = (Expiry.NoTime / Duration.Millisecond) - 1;

    public static TimeForm Seconds => new(1000, IsAbsolute: false);

    public static TimeForm Milliseconds => new(1, IsAbsolute: false);

    public static TimeForm UnixSeconds => new(1000, IsAbsolute: true);

    public static TimeForm UnixMilliseconds => new(1, IsAbsolute: true);

    /// <summary>Works out an expiry time, in nanoseconds. If the text gives none, the reply says why.</summary>
    public bool TryRead(
        ReadOnlySpan<byte> text, bool mustBePositive, Command command, Timestamp now, ReplyWriter reply, out long expiresAt)
    {
        expiresAt = 0;
        if (!Counter.TryParseCanonical(text, out var count))
            return reply.Refuse(Errors.NotAnInteger);

        var (start, fraction) = Math.DivRem(IsAbsolute ? 0 : now.Nanoseconds, Duration.Millisecond);
        if ((mustBePositive && count <= 0) || count > long.MaxValue / Unit || count < long.MinValue / Unit
            || !Counter.TryAdd(count * Unit, start, out var milliseconds))
        {
            return reply.Refuse($"ERR invalid expire time in '{command.Name}' command");
        }

        expiresAt = (Math.Clamp(milliseconds, 0, LastMillisecond) * Duration.Millisecond) + fraction;
        return true;
    }

    /// <summary>An expiry time in this form, to the nearest unit.</summary>
    public long Show(long expiresAt, Timestamp now) =>
        ((expiresAt / Duration.Millisecond) - (IsAbsolute ? 0 : now.Nanoseconds / Duration.Millisecond) + (Unit / 2)) / Unit;
}
