using System.Buffers.Binary;
using Microsoft.Extensions.Caching.Distributed;

namespace K2Fast.Caching;

/// <summary>
/// When an entry of the cache expires. It is stored before the entry's value: the byte 1, then the window and the deadline, each
/// as 64 bits of ticks, little-endian, with 0 for none.
/// </summary>
/// <param name="Window">Its sliding expiry.</param>
/// <param name="Deadline">Its absolute expiry, which no use puts off.</param>
internal readonly record struct CacheEntry(TimeSpan? Window, DateTimeOffset? Deadline)
{
    public const int HeaderBytes = 1 + (2 * sizeof(long));

    private const byte Format = 1;

    /// <summary>The store takes no longer time to live, yet callers often say "never" with the largest time there is.</summary>
    private static readonly TimeSpan Longest = TimeSpan.FromDays(100 * 365);

    /// <exception cref="ArgumentOutOfRangeException">The absolute expiry is not in the future.</exception>
    public static CacheEntry Of(DistributedCacheEntryOptions options, DateTimeOffset now)
    {
        var deadline = options.AbsoluteExpirationRelativeToNow is { } span ? now + Limited(span) : options.AbsoluteExpiration;
        return deadline <= now
            ? throw new ArgumentOutOfRangeException(nameof(options), deadline, "the absolute expiration must lie in the future")
            : new CacheEntry(options.SlidingExpiration, deadline);
    }

    /// <summary>False if something other than the cache wrote it.</summary>
    public static bool TryRead(ReadOnlySpan<byte> stored, out CacheEntry entry)
    {
        entry = default;
        if (stored.Length < HeaderBytes || stored[0] != Format)
            return false;

        var window = BinaryPrimitives.ReadInt64LittleEndian(stored[1..]);
        var deadline = BinaryPrimitives.ReadInt64LittleEndian(stored[(1 + sizeof(long))..]);
        if (window < 0 || deadline < 0 || deadline > DateTime.MaxValue.Ticks)
            return false;

        entry = new(window == 0 ? null : new TimeSpan(window), deadline == 0 ? null : new DateTimeOffset(deadline, default));
        return true;
    }

    /// <summary>How long it may live if it is used now. Null for ever.</summary>
    public TimeSpan? TimeToLiveAt(DateTimeOffset now) =>
        (Window is null || Deadline - now < Window ? Deadline - now : Window) is { } left ? Limited(left) : null;

    public byte[] Encode(ReadOnlySpan<byte> value)
    {
        var stored = new byte[HeaderBytes + value.Length];
        stored[0] = Format;
        BinaryPrimitives.WriteInt64LittleEndian(stored.AsSpan(1), Window?.Ticks ?? 0);
        BinaryPrimitives.WriteInt64LittleEndian(stored.AsSpan(1 + sizeof(long)), Deadline?.UtcTicks ?? 0);
        value.CopyTo(stored.AsSpan(HeaderBytes));
        return stored;
    }

    private static TimeSpan Limited(TimeSpan span) => span < Longest ? span : Longest;
}
