using System.Globalization;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>The commands on all keys, or on a range of them.</summary>
internal static class RangeCommands
{
    private const int DefaultPage = 10;

    public static void Keys(Arguments arguments, RangeQuery query, ReplyWriter reply)
    {
        var pattern = arguments.Next();
        if (Fits(pattern, reply))
            query.ListKeys(pattern);
    }

    public static void Scan(Arguments arguments, RangeQuery query, ReplyWriter reply)
    {
        if (!ulong.TryParse(arguments.Next(), NumberStyles.None, CultureInfo.InvariantCulture, out var cursor))
        {
            reply.Error("ERR invalid cursor"u8);
            return;
        }

        var pattern = "*"u8;
        long count = DefaultPage;
        var wantsStrings = true;
        while (arguments.Count > 0)
        {
            if (arguments.TryTake("match"u8, followedBy: 1))
                pattern = arguments.Next();
            else if (arguments.TryTake("type"u8, followedBy: 1))
                wantsStrings = Ascii.EqualsIgnoreCase(arguments.Next(), "string"u8);
            else if (!arguments.TryTakeInteger("count"u8, reply, out count) || (count < 1 && !reply.Refuse(Errors.Syntax)))
                return;
        }

        if (!wantsStrings)
            reply.Raw("*2\r\n$1\r\n0\r\n*0\r\n"u8);
        else if (Fits(pattern, reply) && !query.TryListPage(pattern, cursor, count))
            reply.Error("ERR invalid cursor: this node has not issued it, or has forgotten it, so start again from 0"u8);
    }

    public static void RandomKey(Arguments arguments, RangeQuery query, ReplyWriter reply) => query.PickKey();

    public static void Range(Arguments arguments, RangeQuery query, ReplyWriter reply)
    {
        var from = arguments.Next();
        var to = arguments.Next();
        var (limit, isReverse) = (long.MaxValue, false);
        while (arguments.Count > 0)
        {
            if (arguments.TryTake("rev"u8))
                isReverse = true;
            else if (!arguments.TryTakeInteger("limit"u8, reply, out limit))
                return;
        }

        if (limit < 0)
            reply.Error("ERR LIMIT cannot be negative"u8);
        else if (limit == 0)
            reply.Array(0);
        else
            query.ListRows(from, to, limit, isReverse);
    }

    public static void CountAll(Arguments arguments, RangeQuery query, ReplyWriter reply) => query.Count(default, default);

    public static void Count(Arguments arguments, RangeQuery query, ReplyWriter reply) =>
        query.Count(arguments.Next(), arguments.Next());

    public static void DeleteAll(Arguments arguments, RangeQuery query, ReplyWriter reply)
    {
        _ = arguments.TryTake("async"u8) || arguments.TryTake("sync"u8);
        if (arguments.TryEnd(reply))
            query.Write(OperationKind.DeleteRange, default, default);
    }

    public static void Delete(Arguments arguments, RangeQuery query, ReplyWriter reply) =>
        query.Write(OperationKind.DeleteRange, arguments.Next(), arguments.Next());

    private static bool Fits(ReadOnlySpan<byte> pattern, ReplyWriter reply) =>
        pattern.Length <= Limits.KeyBytes || reply.Refuse("TOO_LARGE a pattern is longer than 8 KiB"u8);
}
