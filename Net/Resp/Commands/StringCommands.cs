using System.Globalization;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>The commands that read a value, or change a part of one.</summary>
internal static class StringCommands
{
    public const int DigestBytes = 16;

    /// <summary>Past this length Redis refuses a value too, and so has words for it.</summary>
    private const long LongestInRedis = 512 * 1024 * 1024;

    public static void Get(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        reply.BulkOrNull(slot.IsPresent, slot.Value);
    }

    public static void MultiGet(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        reply.Array(arguments.Count);
        for (; arguments.Count > 0; arguments.Next())
            Get(arguments, keys, reply);
    }

    public static void GetAndDelete(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        Get(arguments, keys, reply);
        keys[arguments.Next()].Delete();
    }

    public static void Length(Arguments arguments, Overlay keys, ReplyWriter reply) =>
        reply.Integer(keys[arguments.Next()].Value.Length);

    public static void Digest(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        reply.BulkOrNull(slot.IsPresent, DigestOf(slot.Value, stackalloc byte[DigestBytes]));
    }

    /// <summary>Redis's digest is XXH3, as the hash of our keys is.</summary>
    public static Span<byte> DigestOf(ReadOnlySpan<byte> value, Span<byte> space)
    {
        Keys.Hash(value).TryFormat(space, out _, "x16", CultureInfo.InvariantCulture);
        return space;
    }

    public static void GetRange(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var value = keys[arguments.Next()].Value;
        if (!arguments.TryTakeInteger(reply, out var start) || !arguments.TryTakeInteger(reply, out var end))
            return;

        // Both ends are included, and a negative one counts back from the value's end.
        var isBackwards = start < 0 && end < 0 && start > end;
        start = Math.Max(0, start < 0 ? value.Length + start : start);
        end = Math.Min(value.Length - 1, Math.Max(0, end < 0 ? value.Length + end : end));
        reply.Bulk(isBackwards || start > end ? default : value[(int)start..((int)end + 1)]);
    }

    public static void Append(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        Write(slot, slot.Value.Length, arguments.Next(), reply);
    }

    public static void SetRange(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        if (!arguments.TryTakeInteger(reply, out var offset))
            return;

        var part = arguments.Next();
        if (offset < 0)
            reply.Error("ERR offset is out of range"u8);
        else if (part.IsEmpty)
            reply.Integer(slot.Value.Length);
        else
            Write(slot, offset, part, reply);
    }

    private static void Write(Overlay.Slot slot, long offset, ReadOnlySpan<byte> part, ReplyWriter reply)
    {
        if (offset > LongestInRedis - part.Length)
        {
            reply.Error("ERR string exceeds maximum allowed size (proto-max-bulk-len)"u8);
        }
        else if (offset > Limits.ValueBytes - part.Length)
        {
            reply.Error(Errors.ValueTooLarge);
        }
        else
        {
            part.CopyTo(slot.Extend((int)offset + part.Length)[(int)offset..]);
            reply.Integer(slot.Value.Length);
        }
    }
}
