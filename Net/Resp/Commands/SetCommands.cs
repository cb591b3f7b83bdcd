using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary><c>SET</c>, and the commands that share its options.</summary>
internal static class SetCommands
{
    public static void Set(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        var value = arguments.Next();
        if (!TryParse(arguments, SetFlags.OfSet, reply, out var options)
            || !TryReadExpiry(options, arguments.Command, keys, reply, out var expiresAt))
        {
            return;
        }

        var holds = AllowsPresence(options, slot) && (slot.IsPresent || !options.Has(SetFlags.Equality));
        if (holds && slot.IsPresent && !TryCompare(options, slot.Value, reply, out holds))
            return;

        if (options.Has(SetFlags.Get))
            reply.BulkOrNull(slot.IsPresent, slot.Value);
        else if (holds)
            reply.Ok();
        else
            reply.Null();
        if (holds)
            slot.Set(value, options.Has(SetFlags.KeepExpiry) ? slot.ExpiresAt : expiresAt);
    }

    public static ApplyHandler SetFor(TimeForm form) => (arguments, keys, reply) =>
    {
        var slot = keys[arguments.Next()];
        if (!form.TryRead(arguments.Next(), mustBePositive: true, arguments.Command, keys.Timestamp, reply, out var expiresAt))
            return;
        slot.Set(arguments.Next(), expiresAt);
        reply.Ok();
    };

    public static void GetAndSet(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        reply.BulkOrNull(slot.IsPresent, slot.Value);
        slot.Set(arguments.Next());
    }

    public static void MultiSet(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        if (!HasPairs(arguments, reply))
            return;
        SetPairs(arguments, arguments.Count / 2, keys);
        reply.Ok();
    }

    public static void MultiSetIfAbsent(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        if (!HasPairs(arguments, reply))
            return;
        var holds = true;
        foreach (var key in new KeyList(arguments))
            holds &= !keys[key].IsPresent;
        if (holds)
            SetPairs(arguments, arguments.Count / 2, keys);
        reply.Integer(holds);
    }

    public static void MultiSetWithOptions(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var pairs = arguments;
        if (!Counter.TryParseCanonical(pairs.Next(), out var count) || count is < 1 or > int.MaxValue)
        {
            reply.Error("ERR invalid numkeys value"u8);
            return;
        }

        if (count > pairs.Count / 2)
        {
            reply.Error("ERR wrong number of key-value pairs"u8);
            return;
        }

        var rest = pairs;
        while (rest.Count > pairs.Count - (2 * count))
            rest.Next();
        if (!TryParse(rest, SetFlags.OfMultiSet, reply, out var options)
            || !TryReadExpiry(options, arguments.Command, keys, reply, out var expiresAt))
        {
            return;
        }

        var holds = true;
        foreach (var key in new KeyList(arguments))
            holds &= AllowsPresence(options, keys[key]);
        if (holds)
            SetPairs(pairs, (int)count, keys, options.Has(SetFlags.KeepExpiry) ? null : expiresAt);
        reply.Integer(holds);
    }

    public static void GetAndExpire(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        if (!TryParse(arguments, SetFlags.OfGet, reply, out var options))
            return;

        if (!slot.IsPresent)
        {
            reply.Null();
        }
        else if (TryReadExpiry(options, arguments.Command, keys, reply, out var expiresAt))
        {
            reply.Bulk(slot.Value);
            if (options.Has(SetFlags.Time) || (options.Has(SetFlags.Persist) && slot.ExpiresAt != Expiry.NoTime))
                slot.Expire(expiresAt);
        }
    }

    public static void DeleteIf(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        if (arguments.Count is not (0 or 2))
            reply.Error(Errors.WrongArity(arguments.Command.Name));
        else if (!slot.IsPresent)
            reply.Integer(false);
        else if (!SetOptions.TryParse(arguments, SetFlags.Comparison, out var options))
            reply.Error("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE"u8);
        else if (TryCompare(options, slot.Value, reply, out var holds))
            reply.Integer(holds && slot.Delete());
    }

    private static bool TryParse(Arguments arguments, SetFlags allowed, ReplyWriter reply, out SetOptions options) =>
        SetOptions.TryParse(arguments, allowed, out options) || reply.Refuse(Errors.Syntax);

    private static bool TryReadExpiry(SetOptions options, Command command, Overlay keys, ReplyWriter reply, out long expiresAt)
    {
        expiresAt = Expiry.NoTime;
        return !options.Has(SetFlags.Time)
            || options.Form.TryRead(options.Time, mustBePositive: true, command, keys.Timestamp, reply, out expiresAt);
    }

    private static bool AllowsPresence(SetOptions options, Overlay.Slot slot) =>
        !options.Has(slot.IsPresent ? SetFlags.IfAbsent : SetFlags.IfPresent);

    /// <param name="holds">True also if there is no comparison.</param>
    private static bool TryCompare(SetOptions options, ReadOnlySpan<byte> value, ReplyWriter reply, out bool holds)
    {
        var isOfDigest = options.Has(SetFlags.IfDigestEqual | SetFlags.IfDigestNotEqual);
        Span<byte> digest = stackalloc byte[StringCommands.DigestBytes];
        var isEqual = isOfDigest
            ? Ascii.EqualsIgnoreCase(options.Comparand, StringCommands.DigestOf(value, digest))
            : value.SequenceEqual(options.Comparand);
        holds = !options.Has(isEqual ? SetFlags.Inequality : SetFlags.Equality);
        return !isOfDigest || options.Comparand.Length == StringCommands.DigestBytes
            || reply.Refuse("ERR must be exactly 16 hexadecimal characters"u8);
    }

    private static bool HasPairs(Arguments arguments, ReplyWriter reply) =>
        arguments.Count % 2 == 0 || reply.Refuse(Errors.WrongArity(arguments.Command.Name));

    /// <param name="expiresAt">Null for each key to keep its own.</param>
    private static void SetPairs(Arguments pairs, int count, Overlay keys, long? expiresAt = Expiry.NoTime)
    {
        for (; count > 0; count--)
        {
            var slot = keys[pairs.Next()];
            slot.Set(pairs.Next(), expiresAt ?? slot.ExpiresAt);
        }
    }
}
