using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>The commands that take a value for a number. They keep the key's expiry.</summary>
internal static class CounterCommands
{
    public static void Add(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        if (TryTakeAmount(arguments, reply, out var amount))
            Add(slot, amount, reply);
    }

    public static void Subtract(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        if (TryTakeAmount(arguments, reply, out var amount)
            && (amount != long.MinValue || reply.Refuse("ERR decrement would overflow"u8)))
        {
            Add(slot, -amount, reply);
        }
    }

    public static void AddFloat(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        if (!LongDouble.TryParse(slot.IsPresent ? slot.Value : "0"u8, out var number)
            || !LongDouble.TryParse(arguments.Next(), out var amount))
        {
            reply.Error("ERR value is not a valid float"u8);
        }
        else if (number.Plus(amount) is { IsFinite: true } sum)
        {
            slot.Set(sum.Format(), slot.ExpiresAt);
            reply.Bulk(slot.Value);
        }
        else
        {
            reply.Error("ERR increment would produce NaN or Infinity"u8);
        }
    }

    /// <summary><c>K2.INCR</c> reads nothing, so it goes to the engine as it is, and not through the overlay.</summary>
    public static void Increment(Arguments arguments, RangeQuery query, ReplyWriter reply)
    {
        var key = arguments.Next();
        if (arguments.TryTakeInteger(reply, out var amount))
            query.Write(OperationKind.Increment, key, new Addend(amount).Write(stackalloc byte[Addend.PlainBytes]));
    }

    private static bool TryTakeAmount(Arguments arguments, ReplyWriter reply, out long amount)
    {
        amount = 1;
        return arguments.Count == 0 || arguments.TryTakeInteger(reply, out amount);
    }

    private static void Add(Overlay.Slot slot, long amount, ReplyWriter reply)
    {
        long number = 0;
        if (slot.IsPresent && !Counter.TryParseCanonical(slot.Value, out number))
        {
            reply.Error(Errors.NotAnInteger);
        }
        else if (Counter.TryAdd(number, amount, out number))
        {
            slot.Set(Counter.Format(number, stackalloc byte[Counter.LongestText]), slot.ExpiresAt);
            reply.Integer(number);
        }
        else
        {
            reply.Error("ERR increment or decrement would overflow"u8);
        }
    }
}
