using System.Globalization;

namespace K2Fast.Client;

/// <summary>The keys of one lock, which all begin with <c>NAME/.lock{HASH}/</c>.</summary>
/// <remarks>
/// They begin with the name, so that they are in its span and need only its rights. The tag keeps them on one shard. No name
/// may hold the marker that follows it, so no lock's keys lie among another's.
/// </remarks>
internal sealed class LockKeys
{
    private readonly byte[] _prefix;
    private readonly int _nameLength;

    public LockKeys(ReadOnlySpan<byte> name)
    {
        if (name.IsEmpty || name.IndexOf(Marker) >= 0)
            throw new K2Exception(ErrorCode.Invalid, "a lock's name cannot be empty, or hold \"/.lock{\"");
        Bytes tag = ((uint)Keys.Hash(name)).ToString("x8", CultureInfo.InvariantCulture);
        (_prefix, _nameLength) = ([.. name, .. Marker, .. tag.Span, .. "}/"u8], name.Length);
        LastTicket = (byte[])[.. _prefix, .. "last"u8];
        Fence = (byte[])[.. _prefix, .. "fence"u8];
        Queue = KeyRange.Prefix((byte[])[.. _prefix, .. "queue/"u8]);
    }

    /// <summary>The name, quoted for a message.</summary>
    public string Name => KeyText.Quote(_prefix.AsSpan(0, _nameLength));

    /// <summary>Holds the latest ticket that was given out.</summary>
    public Bytes LastTicket { get; }

    /// <summary>
    /// Never has a value. Each new holder reads it, and a guarded transaction deletes it as it commits. So an earlier holder's
    /// commit that comes late conflicts, and until it comes, it holds nobody up.
    /// </summary>
    public Bytes Fence { get; }

    /// <summary>An entry for the holder and then one for each waiter, in the order of their tickets.</summary>
    public KeyRange Queue { get; }

    private static ReadOnlySpan<byte> Marker => "/.lock{"u8;

    public Bytes EntryOf(long ticket)
    {
        Bytes digits = ticket.ToString("D19", CultureInfo.InvariantCulture);
        return (byte[])[.. Queue.From.Span, .. digits.Span];
    }

    /// <summary>That entry, and all that are ahead of it.</summary>
    public KeyRange QueueUpTo(Bytes entry) => Queue with { To = KeyRange.Only(entry).To };
}
