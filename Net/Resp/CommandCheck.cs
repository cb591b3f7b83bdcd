using System.Diagnostics.CodeAnalysis;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>Refuses the commands that can neither run nor be queued, whatever the data is.</summary>
internal static class CommandCheck
{
    private const int QuotedBytes = 128;

    /// <summary>If not, the reply says why.</summary>
    public static bool Allows(RespSession session, [NotNullWhen(true)] Command? command, in Request request, ReplyWriter reply)
    {
        if (command is null)
        {
            reply.Error(Unknown(request));
            return false;
        }

        if (!command.Takes(request.Count) && command == CommandTable.Exec)
        {
            TransactionCommands.Forget(session);
            reply.Error("EXECABORT Transaction discarded because of: wrong number of arguments for 'exec' command"u8);
            return false;
        }

        if (FaultOf(session, command, request) is not { } fault)
            return true;

        // The client may have sent its EXEC already, which must not run unguarded.
        if (command == CommandTable.Watch && !session.Multi.IsOpen && command.Takes(request.Count))
            session.Runner.Watches.Break();
        reply.Error(fault);
        return false;
    }

    private static string? FaultOf(RespSession session, Command command, in Request request)
    {
        if (!command.Takes(request.Count))
            return Errors.WrongArity(command.Name);
        if (!session.Requester.IsOpen && !command.NeedsNoToken)
            return "NOAUTH Authentication required.";
        if (command.Refusal is not null)
            return command.Refusal;
        if (session.Multi.IsOpen && command.InMulti == InMulti.Refused)
            return "ERR Command not allowed inside a transaction";
        if (command.MayWrite && session.Runner.Transaction.ForbidsWrites)
            return "READONLY a read-only transaction cannot write or claim";
        if (request.LongestArgument > Limits.ValueBytes)
            return Errors.ValueTooLarge;

        var queued = session.Multi.Length;
        if (queued > 0 && command.IsQueued && queued + request.Size > session.Protocol.AllowanceFor(queued))
            return Errors.HoldsTooMuch(queued + request.Size);
        return KeyFaultOf(request.ArgumentsOf(command));
    }

    private static string? KeyFaultOf(Arguments arguments)
    {
        if (arguments.Command.Keys == KeyPattern.Range)
        {
            var longest = Math.Max(arguments.Next().Length, arguments.Next().Length);
            return longest > Limits.BoundBytes ? "TOO_LARGE a bound of the range is longer than a key can be" : null;
        }

        foreach (var key in new KeyList(arguments))
        {
            if (key.IsEmpty)
                return "ERR a key cannot be empty";
            if (key.Length > Limits.KeyBytes)
                return "TOO_LARGE a key is longer than 8 KiB";
        }

        return null;
    }

    private static string Unknown(in Request request)
    {
        var quoted = new StringBuilder();
        for (var arguments = request.ArgumentsOf(CommandTable.Exec); arguments.Count > 0 && quoted.Length < QuotedBytes;)
        {
            var text = Errors.Excerpt(arguments.Next(), QuotedBytes - quoted.Length);
            quoted.Append('\'').Append(text).Append("' ");
        }

        var unknown = $"ERR unknown command '{Errors.Excerpt(request.Name)}'";
        return request.Count == 1 ? unknown : $"{unknown}, with args beginning with: {quoted}";
    }
}
