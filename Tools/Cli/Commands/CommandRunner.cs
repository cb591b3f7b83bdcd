using System.CommandLine;
using System.CommandLine.Help;
using System.CommandLine.Invocation;
using System.CommandLine.Parsing;
using K2Fast.Cli.Migration;
using K2Fast.Cli.Output;

namespace K2Fast.Cli.Commands;

/// <summary>Runs the command that the arguments name, and turns whatever it throws into a message and an exit code.</summary>
internal static class CommandRunner
{
    /// <summary>A value may start with @, and must not be taken for the name of a file of arguments.</summary>
    public static ParserConfiguration Parsing { get; } = new() { ResponseFileTokenReplacer = null, EnablePosixBundling = false };

    public static async Task<int> RunAsync(RootCommand root, string[] arguments)
    {
        // A key may look like a path such as /h, and must not be taken for a call for help.
        var helpAliases = root.Options.OfType<HelpOption>().Single().Aliases;
        helpAliases.Clear();
        helpAliases.Add("-h");
        var parsed = root.Parse(arguments, Parsing);
        try
        {
            if (arguments.Length > 0 && parsed.Action is ParseErrorAction)
                throw new UsageException(ParseFailure.Explain(parsed));

            // Only an asynchronous action has a token to watch. A signal ends any other at once.
            using var signals = parsed.Action is AsynchronousCommandLineAction ? new StopSignals() : null;
            var exitCode = await parsed.InvokeAsync(
                new() { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null }, signals?.Token ?? default);
            StandardOutput.Flush();
            return arguments.Length > 0 ? exitCode : ExitCode.WrongUsage;
        }
        catch (OutputClosedException)
        {
            return ExitCode.Done;
        }
        catch (Exception exception)
        {
            var failure = Failure.From(exception);
            failure = failure with { Message = SourceUrl.HideLogins(failure.Message, arguments) };
            if (exception is UsageException)
                failure = failure with { Message = $"{failure.Message} (see `{PathOf(parsed.CommandResult)} --help`)" };

            // A server that has failed must exit, to be started again, even if nobody reads why.
            var isServer = parsed.CommandResult.Command.Name is "serve" or "oracle" or "demo";
            var reported = Task.Run(() => Report(failure, json: parsed.GetResult(CommonOptions.Json) is { Implicit: false }));
            await Task.WhenAny(reported, Task.Delay(isServer ? BackgroundOutput.TimeToFlush : Timeout.InfiniteTimeSpan));
            return exception is UsageException ? ExitCode.WrongUsage : ExitCode.Failed;
        }
    }

    private static void Report(Failure failure, bool json)
    {
        try
        {
            if (json)
            {
                failure.WriteJson();
                return;
            }

            StandardOutput.Flush();
        }
        catch (IOException)
        {
            // Standard output is closed or full, which may be the very failure. Standard error is still there.
        }

        failure.WriteText();
    }

    private static string PathOf(CommandResult result) =>
        result.Parent is CommandResult parent ? $"{PathOf(parent)} {result.Command.Name}" : result.Command.Name;
}
