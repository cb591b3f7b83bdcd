using System.Diagnostics;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Server;

/// <summary>A node cannot start, or cannot go on. The message is one line, for the operator.</summary>
internal sealed class NodeException(ErrorCode code, string message, Exception? cause = null)
    : Exception(Secrets.Hide(message), cause)
{
    private const int NamedFrames = 4;

    public ErrorCode Code => code;

    /// <summary>Anything but a storage failure or a refusal is a bug, so its message says where it happened.</summary>
    public static NodeException Stopped(Exception cause, string what = "node")
    {
        var methods = new StackTrace(cause).GetFrames().Take(NamedFrames).Select(DiagnosticMethodInfo.Create)
            .Select(method => $"{method?.DeclaringTypeName?.Split('.')[^1]}.{method?.Name}");
        var reason = cause is StorageException or NodeException
            ? cause.Message
            : $"internal error: {cause.GetType().Name} in {string.Join(" < ", methods)}: {cause.Message}";
        return new NodeException(ErrorCode.Unavailable, $"the {what} has stopped: {reason}".ReplaceLineEndings(" "), cause);
    }
}
