namespace K2Fast.Resp;

/// <summary><c>CLIENT</c>, as far as it is about the caller's own connection.</summary>
internal static class ClientCommand
{
    public const string Names = "Client names";

    private const int LongestLabel = 1024;

    private static readonly string[] Known = ["id", "getname", "setname 1", "setinfo 2", "info", "no-evict 1", "no-touch 1"];

    public static void Answer(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        var labels = session.Labels;
        switch (Subcommands.Take(ref arguments, reply, Known))
        {
            case "id":
                reply.Integer(session.Id);
                break;
            case "getname" when labels.Name is null:
                reply.Null();
                break;
            case "getname":
                reply.Bulk(labels.Name);
                break;
            case "setname" when TryReadLabel(arguments.Next(), Names, reply, out var name):
                session.Labels = labels with { Name = name };
                reply.Ok();
                break;
            case "setinfo":
                SetInfo(session, arguments, reply);
                break;
            case "info":
                reply.Verbatim($"id={session.Id} addr={session.Link.Address} name={labels.Name} db=0 "
                    + $"resp={(session.IsResp3 ? 3 : 2)} lib-name={labels.Library} lib-ver={labels.LibraryVersion}\n");
                break;

            // Nothing is ever evicted, so there is nothing to switch.
            case "no-evict" or "no-touch" when arguments.TryTake("on"u8) || arguments.TryTake("off"u8) || arguments.TryEnd(reply):
                reply.Ok();
                break;
            default:
                break;
        }
    }

    /// <param name="label">Null if the text is empty.</param>
    public static bool TryReadLabel(ReadOnlySpan<byte> text, string what, ReplyWriter reply, out string? label)
    {
        label = text.IsEmpty ? null : Errors.Excerpt(text, LongestLabel);
        return text.ContainsAnyExceptInRange((byte)'!', (byte)'~')
            ? reply.Refuse($"ERR {what} cannot contain spaces, newlines or special characters.")
            : text.Length <= LongestLabel || reply.Refuse($"TOO_LARGE {what} cannot be longer than 1 KiB");
    }

    private static void SetInfo(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        var copy = arguments;
        var option = Errors.Excerpt(copy.Next());
        var isLibrary = arguments.TryTake("lib-name"u8);
        if (!isLibrary && !arguments.TryTake("lib-ver"u8))
        {
            reply.Error($"ERR Unrecognized option '{option}'");
        }
        else if (TryReadLabel(arguments.Next(), option, reply, out var label))
        {
            session.Labels = isLibrary ? session.Labels with { Library = label } : session.Labels with { LibraryVersion = label };
            reply.Ok();
        }
    }
}
