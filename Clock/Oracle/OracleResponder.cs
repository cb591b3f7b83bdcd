using System.Text.Unicode;
using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>An oracle's side of the protocol: a frame's body goes in, and its answer comes out. It does no I/O.</summary>
internal sealed class OracleResponder(ITimeSource source, OracleWelcome welcome)
{
    /// <summary>Answers a connection's first frame. After false, the reply is a refusal, and the caller hangs up.</summary>
    /// <param name="reply">Has room for <see cref="OracleProtocol.LongestReply"/> bytes.</param>
    public bool TryGreet(ReadOnlySpan<byte> body, Span<byte> reply, out int length)
    {
        if (!Frame.TryTake(ref body, out Hello hello) || hello.Magic is not (OracleProtocol.Magic or Hello.K2Fast))
            return Refuse("this is a K2Fast time oracle, and that was not its greeting", reply, out length);
        if (hello.Magic == Hello.K2Fast)
            return Refuse("this is a K2Fast time oracle, which holds no data: connect to a node instead", reply, out length);
        if (hello.Version != OracleProtocol.Version)
            return Refuse($"this oracle speaks version {OracleProtocol.Version}, not {hello.Version}", reply, out length);

        Frame.Put(Frame.Put(reply, default(ReplyHeader)), welcome);
        length = ReplyHeader.Bytes + OracleWelcome.Bytes;
        return true;
    }

    /// <summary>Answers any later frame, in the same way.</summary>
    public bool TryAnswer(ReadOnlySpan<byte> body, Span<byte> reply, out int length)
    {
        if (!Frame.TryTake(ref body, out OracleRequest request) || !body.IsEmpty || request.Call == 0
            || request.Kind is not (OracleRequestKind.Time or OracleRequestKind.Health))
        {
            return Refuse("an oracle answers only requests for the time and for its health", reply, out length);
        }

        var rest = Frame.Put(reply, Tell(request.Call));
        length = TimeReply.Bytes + (request.Kind == OracleRequestKind.Health ? WriteText(source.Details, rest) : 0);
        return true;
    }

    public TimeReply Tell(uint call)
    {
        var fault = source.Read(out var now);
        return fault == ClockFault.None ? new TimeReply(call, fault, now.Earliest, now.Latest) : new TimeReply(call, fault, 0, 0);
    }

    private static bool Refuse(string message, Span<byte> reply, out int length)
    {
        var rest = Frame.Put(reply, new ReplyHeader(0, ErrorCode.Invalid, ReplyOptions.None, default));
        length = ReplyHeader.Bytes + WriteText(message, rest);
        return false;
    }

    /// <summary>Cuts the text short, between characters, if it does not fit.</summary>
    private static int WriteText(string text, Span<byte> space)
    {
        Utf8.FromUtf16(text, space, out _, out var written);
        return written;
    }
}
