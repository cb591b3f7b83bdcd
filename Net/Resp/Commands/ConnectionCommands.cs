using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>The commands that open, test and end a connection.</summary>
internal static class ConnectionCommands
{
    public static void Ping(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        if (arguments.Count == 0)
            reply.Simple("PONG"u8);
        else if (arguments.Count == 1)
            reply.Bulk(arguments.Next());
        else
            reply.Error(Errors.WrongArity(arguments.Command.Name));
    }

    public static void Select(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        if (arguments.TryTakeInteger(reply, out var database) && HasDatabase(database, reply))
            reply.Ok();
    }

    /// <summary>There is only database 0. For any other, the reply says so.</summary>
    public static bool HasDatabase(long database, ReplyWriter reply) =>
        database == 0 || reply.Refuse("ERR DB index is out of range"u8);

    public static void Auth(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        if (arguments.Count > 2)
        {
            reply.Error(Errors.Syntax);
        }
        else if (arguments.Count == 1 && !session.NeedsToken)
        {
            reply.Error("ERR AUTH <password> called without any password configured for the default user. "u8
                + "Are you sure your configuration is correct?"u8);
        }
        else
        {
            if (arguments.Count == 2)
                arguments.Next();
            if (TryAuthenticate(session, arguments, reply))
                reply.Ok();
        }
    }

    public static void Hello(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        long version = session.IsResp3 ? 3 : 2;
        if (arguments.Count > 0 && !Counter.TryParseCanonical(arguments.Next(), out version))
            reply.Error("ERR Protocol version is not an integer or out of range"u8);
        else if (version is not (2 or 3))
            reply.Error("NOPROTO unsupported protocol version"u8);
        else if (TryApplyOptions(session, arguments, reply))
            Welcome(session, new ReplyWriter(session.Protocol.EarlyReply, session.IsResp3 = version == 3));
    }

    public static void Reset(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        TransactionCommands.Forget(session);
        TransactionCommands.TryRollBack(session);
        (session.IsResp3, session.Labels) = (false, session.Labels with { Name = null });
        if (session.NeedsToken)
            session.Requester.Close();
        reply.Simple("RESET"u8);
    }

    public static void Quit(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        session.Link.Write("+OK\r\n"u8);
        session.HangUp();
    }

    public static void HangUp(RespSession session, Arguments arguments, ReplyWriter reply) =>
        session.Dismiss(ErrorCode.Invalid, "this looks like HTTP, but this port speaks only Redis's protocol");

    /// <param name="arguments">The token comes next. It says who its holder is, so a user's name is of no account.</param>
    private static bool TryAuthenticate(RespSession session, Arguments arguments, ReplyWriter reply) =>
        TransactionCommands.IsOutsideTransaction(session, arguments, reply)
        && (session.TryAuthenticate(arguments.Next())
            || reply.Refuse("WRONGPASS invalid username-password pair or user is disabled."u8));

    private static bool TryApplyOptions(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        var (hasToken, name) = (false, session.Labels.Name);
        var atToken = arguments;
        while (arguments.Count > 0)
        {
            if (arguments.TryTake("auth"u8, followedBy: 2))
            {
                arguments.Next();
                atToken = arguments;
                arguments.Next();
                hasToken = true;
            }
            else if (!arguments.TryTake("setname"u8, followedBy: 1))
            {
                return reply.Refuse($"ERR Syntax error in HELLO option '{Errors.Excerpt(arguments.Next())}'");
            }
            else if (!ClientCommand.TryReadLabel(arguments.Next(), ClientCommand.Names, reply, out name))
            {
                return false;
            }
        }

        if (hasToken && !TryAuthenticate(session, atToken, reply))
            return false;
        if (!session.Requester.IsOpen)
        {
            return reply.Refuse("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO "u8
                + "<proto> AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol "u8
                + "version at the same time"u8);
        }

        session.Labels = session.Labels with { Name = name };
        return true;
    }

    private static void Welcome(RespSession session, ReplyWriter reply)
    {
        reply.Map(7);
        foreach (var word in (ReadOnlySpan<string>)["server", "redis", "version", ServerCommands.RedisVersion, "proto"])
            reply.Bulk(word);
        reply.Integer(session.IsResp3 ? 3 : 2);
        reply.Bulk("id"u8);
        reply.Integer(session.Id);
        foreach (var word in (ReadOnlySpan<string>)["mode", "standalone", "role", "master", "modules"])
            reply.Bulk(word);
        reply.Array(0);
    }
}
