namespace K2Fast.Resp;

/// <summary>The commands on keys, whatever their values are.</summary>
internal static class KeyCommands
{
    public static void Delete(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var count = 0;
        while (arguments.Count > 0)
            count += keys[arguments.Next()].Delete() ? 1 : 0;
        reply.Integer(count);
    }

    public static void Exists(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var count = 0;
        while (arguments.Count > 0)
            count += keys[arguments.Next()].IsPresent ? 1 : 0;
        reply.Integer(count);
    }

    public static void Type(Arguments arguments, Overlay keys, ReplyWriter reply) =>
        reply.Simple(keys[arguments.Next()].IsPresent ? "string"u8 : "none"u8);

    public static void Rename(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        if (TryRename(arguments, keys, replaces: true, reply, out _))
            reply.Ok();
    }

    public static void RenameIfAbsent(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        if (TryRename(arguments, keys, replaces: false, reply, out var isRenamed))
            reply.Integer(isRenamed);
    }

    public static void Copy(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var from = arguments.Next();
        var to = arguments.Next();
        var replaces = false;
        while (arguments.Count > 0)
        {
            if (arguments.TryTake("replace"u8))
                replaces = true;
            else if (!arguments.TryTakeInteger("db"u8, reply, out var number) || !ConnectionCommands.HasDatabase(number, reply))
                return;
        }

        if (from.SequenceEqual(to))
            reply.Error("ERR source and destination objects are the same"u8);
        else
            reply.Integer(TryCopy(keys[from], keys[to], replaces));
    }

    private static bool TryRename(Arguments arguments, Overlay keys, bool replaces, ReplyWriter reply, out bool isRenamed)
    {
        var from = arguments.Next();
        var to = arguments.Next();
        var isPresent = keys[from].IsPresent;
        isRenamed = !from.SequenceEqual(to) && TryCopy(keys[from], keys[to], replaces) && keys[from].Delete();
        return isPresent || reply.Refuse("ERR no such key"u8);
    }

    private static bool TryCopy(Overlay.Slot source, Overlay.Slot target, bool replaces)
    {
        if (!source.IsPresent || (target.IsPresent && !replaces))
            return false;
        target.CopyFrom(source);
        return true;
    }
}
