namespace K2Fast.Resp;

/// <summary><c>COMMAND</c>, by which clients learn what there is, and which arguments are keys.</summary>
internal static class CommandCommand
{
    private static readonly string[] Known = ["count", "list", "info 0+", "docs 0+", "getkeys 1+"];

    public static void Answer(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        var served = CommandTable.Served;
        switch (arguments.Count == 0 ? "info" : Subcommands.Take(ref arguments, reply, Known))
        {
            case "count":
                reply.Integer(served.Count);
                break;
            case "list":
                reply.Array(served.Count);
                foreach (var command in served)
                    reply.Bulk(command.Name);
                break;
            case "info" when arguments.Count == 0:
                reply.Array(served.Count);
                foreach (var command in served)
                    Describe(command, reply);
                break;
            case "info":
                reply.Array(arguments.Count);
                while (arguments.Count > 0)
                    Describe(Find(arguments.Next()), reply);
                break;
            case "docs":
                reply.Map(0);
                break;
            case "getkeys":
                WriteKeys(Find(arguments.Next()), arguments, reply);
                break;
            default:
                break;
        }
    }

    private static Command? Find(ReadOnlySpan<byte> name) =>
        CommandTable.Find(name) is { } command && CommandTable.Served.Contains(command) ? command : null;

    private static void Describe(Command? command, ReplyWriter reply)
    {
        if (command is null)
        {
            reply.Null();
            return;
        }

        var isMovable = command.Keys == KeyPattern.CountedPairs;
        reply.Array(10);
        reply.Bulk(command.Name);
        reply.Integer(command.Arity);
        reply.Set((command.Access == Access.None ? 0 : 1) + (isMovable ? 1 : 0));
        if (command.Access != Access.None)
            reply.Simple(command.MayWrite ? "write"u8 : "readonly"u8);
        if (isMovable)
            reply.Simple("movablekeys"u8);

        var (first, last, step) = command.Keys switch
        {
            KeyPattern.First => (1, 1, 1),
            KeyPattern.FirstTwo or KeyPattern.SourceAndTarget => (1, 2, 1),
            KeyPattern.All => (1, -1, 1),
            KeyPattern.Pairs => (1, -1, 2),
            _ => (0, 0, 0),
        };
        reply.Integer(first);
        reply.Integer(last);
        reply.Integer(step);

        // It has no ACL categories, tips, key specifications or subcommands.
        for (var list = 0; list < 4; list++)
            reply.Set(0);
    }

    private static void WriteKeys(Command? command, Arguments rest, ReplyWriter reply)
    {
        if (command is null)
        {
            reply.Error("ERR Invalid command specified"u8);
        }
        else if (!command.HasKeys)
        {
            reply.Error("ERR The command has no key arguments"u8);
        }
        else if (!command.Takes(rest.Count + 1))
        {
            reply.Error("ERR Invalid number of arguments specified for command"u8);
        }
        else
        {
            var keys = new KeyList(new Arguments(command, rest.Count, rest.Bulks));
            reply.Array(keys.Left);
            foreach (var key in keys)
                reply.Bulk(key);
        }
    }
}
