using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>The commands that set or tell when a key expires.</summary>
internal static class ExpiryCommands
{
    [Flags]
    private enum Conditions
    {
        None = 0,
        IfNone = 1,
        IfAny = 2,
        IfLater = 4,
        IfSooner = 8,
    }

    public static ApplyHandler Expire(TimeForm form) => (arguments, keys, reply) =>
    {
        var slot = keys[arguments.Next()];
        var time = arguments.Next();
        if (!TryParse(arguments, reply, out var conditions)
            || !form.TryRead(time, mustBePositive: false, arguments.Command, keys.Timestamp, reply, out var expiresAt))
        {
            return;
        }

        var holds = slot.IsPresent && (conditions & ~ThoseThatHold(slot.ExpiresAt, expiresAt)) == 0;
        if (holds)
            slot.Expire(expiresAt);
        reply.Integer(holds);
    };

    public static ApplyHandler Tell(TimeForm form) => (arguments, keys, reply) =>
    {
        var slot = keys[arguments.Next()];
        reply.Integer(!slot.IsPresent ? -2 : slot.ExpiresAt == Expiry.NoTime ? -1 : form.Show(slot.ExpiresAt, keys.Timestamp));
    };

    public static void Persist(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var slot = keys[arguments.Next()];
        var expires = slot.ExpiresAt != Expiry.NoTime;
        if (expires)
            slot.Expire(Expiry.NoTime);
        reply.Integer(expires);
    }

    /// <summary>Times are compared as clients see them, in milliseconds. No expiry is later than any.</summary>
    private static Conditions ThoseThatHold(long current, long wanted) =>
        (current == Expiry.NoTime ? Conditions.IfNone : Conditions.IfAny)
        | (wanted / Duration.Millisecond).CompareTo(current / Duration.Millisecond) switch
        {
            > 0 => Conditions.IfLater,
            < 0 => Conditions.IfSooner,
            _ => Conditions.None,
        };

    private static bool TryParse(Arguments arguments, ReplyWriter reply, out Conditions conditions)
    {
        conditions = Conditions.None;
        while (arguments.Count > 0)
        {
            var condition = arguments.TryTake("nx"u8) ? Conditions.IfNone
                : arguments.TryTake("xx"u8) ? Conditions.IfAny
                : arguments.TryTake("gt"u8) ? Conditions.IfLater
                : arguments.TryTake("lt"u8) ? Conditions.IfSooner
                : Conditions.None;
            if (condition == Conditions.None)
                return reply.Refuse($"ERR Unsupported option {Errors.Excerpt(arguments.Next())}");
            conditions |= condition;
        }

        if ((conditions & Conditions.IfNone) != 0 && conditions != Conditions.IfNone)
            return reply.Refuse("ERR NX and XX, GT or LT options at the same time are not compatible"u8);
        return (conditions & ~Conditions.IfAny) != (Conditions.IfLater | Conditions.IfSooner)
            || reply.Refuse("ERR GT and LT options at the same time are not compatible"u8);
    }
}
