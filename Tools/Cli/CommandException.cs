namespace K2Fast.Cli;

/// <summary>A failure whose message is written for the user, and is shown as it is.</summary>
internal class CommandException(ErrorCode code, string message) : Exception(message)
{
    public ErrorCode Code => code;
}

/// <summary>The arguments make no sense, whatever the server or the files hold.</summary>
internal sealed class UsageException(string message) : CommandException(ErrorCode.Invalid, message);
