namespace K2Fast.Resp;

/// <summary>Finds the subcommand of a command such as <c>CLIENT</c>, and answers its <c>HELP</c>.</summary>
internal static class Subcommands
{
    /// <summary>Takes the subcommand, and returns its name. Null if the reply has been written.</summary>
    /// <param name="known">Each is a name and, if it has arguments, their number. With a plus, that is the fewest.</param>
    public static string? Take(ref Arguments arguments, ReplyWriter reply, params string[] known)
    {
        var (command, given) = (arguments.Command.Name, Errors.Excerpt(arguments.Next()));
        foreach (var entry in known)
        {
            var (name, count) = entry.Split(' ') is [var word, var number] ? (word, number) : (entry, "0");
            if (!name.Equals(given, StringComparison.OrdinalIgnoreCase))
                continue;
            if (count is [var fewest, '+'] ? arguments.Count >= fewest - '0' : arguments.Count == count[0] - '0')
                return name;
            reply.Error(Errors.WrongArity($"{command}|{name}"));
            return null;
        }

        if (given.Equals("help", StringComparison.OrdinalIgnoreCase))
            WriteHelp(command, known, reply);
        else
            reply.Error($"ERR unknown subcommand '{given}'. Try {command.ToUpperInvariant()} HELP.");
        return null;
    }

    private static void WriteHelp(string command, string[] known, ReplyWriter reply)
    {
        reply.Array(known.Length);
        foreach (var entry in known)
            reply.Bulk($"{command} {entry.Split(' ')[0]}".ToUpperInvariant());
    }
}
