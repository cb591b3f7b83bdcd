using System.CommandLine;
using K2Fast.Cli.Output;
using K2Fast.Cli.Shell;

namespace K2Fast.Cli.Commands;

internal static class ShellCommand
{
    public static Command Create()
    {
        var command = ServerTarget.AddOptionsTo(new Command("shell", "Run transactions at a prompt, or from a pipe"));

        // A synchronous action leaves signals alone: at the prompt Ctrl+C stops only a line, and in a pipe it ends the process.
        command.SetAction(parsed => RunAsync(parsed).GetAwaiter().GetResult());
        return command;
    }

    private static async Task<int> RunAsync(ParseResult parsed)
    {
        var isJson = parsed.GetValue(CommonOptions.Json);
        var isForPerson = !isJson && !Console.IsInputRedirected && !Console.IsOutputRedirected
            && Environment.GetEnvironmentVariable("TERM") != "dumb";
        IReplyWriter replies = isJson ? new JsonReplyWriter(StandardOutput.Stream) : new TextReplyWriter(StandardOutput.Stream);
        await using var session = new ShellSession(new ServerTarget(parsed).WaitForAsync, replies);
        return isForPerson ? await TerminalShell.RunAsync(session) : PipedShell.Run(session, Console.OpenStandardInput());
    }
}
