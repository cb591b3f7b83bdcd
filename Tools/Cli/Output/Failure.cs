using System.Net.Sockets;
using K2Fast.Cli.Text;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Server;

namespace K2Fast.Cli.Output;

/// <summary>What the user is told of an exception: a code and a short message, never a stack trace.</summary>
internal sealed record Failure(ErrorCode Code, string Message)
{
    public static Failure From(Exception exception) => exception switch
    {
        AggregateException { InnerException: { } first } => From(first),
        CommandException failure => new(failure.Code, failure.Message),
        NodeException failure => new(failure.Code, failure.Message),
        K2Exception failure => new(failure.Code, failure.Message),
        OperationCanceledException => new(ErrorCode.Unavailable, "interrupted"),
        UnauthorizedAccessException => new(ErrorCode.Denied, exception.Message),
        FileNotFoundException or DirectoryNotFoundException => new(ErrorCode.Invalid, exception.Message),
        IOException { HResult: Unix.DiskFull } => new(ErrorCode.Full, exception.Message),
        IOException or SocketException or TimeoutException => new(ErrorCode.Unavailable, exception.Message),
        _ => new(ErrorCode.Invalid, exception.Message),
    };

    /// <summary>
    /// Whether the exception says that a request was refused or stopped, and not that the output itself is broken.
    /// </summary>
    public static bool IsOfRequest(Exception exception) =>
        exception is CommandException or K2Exception or OperationCanceledException;

    public void WriteJson() => JsonLine.Write(json =>
    {
        json.WriteBoolean("ok", false);
        json.WriteString("error", Code.Name());
        json.WriteString("message", Message);
    });

    public void WriteText() => Console.Error.WriteLine($"k2fast: {Code.Name()}: {TerminalText.Harmless(Message)}");
}
