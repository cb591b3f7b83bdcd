using System.CommandLine;

namespace K2Fast.Cli.Commands;

/// <summary>The options that mean the same in every command that takes them.</summary>
internal static class CommonOptions
{
    public const string DefaultServer = "127.0.0.1:7520";

    public static Option<string> Server { get; } = new("--server")
    {
        Description = "The server to talk to; K2FAST_SERVER sets the default",
        HelpName = "HOST:PORT[,...]",
        DefaultValueFactory = _ =>
            Environment.GetEnvironmentVariable("K2FAST_SERVER") is { Length: > 0 } servers ? servers : DefaultServer,
    };

    public static Option<bool> Json { get; } = new("--json")
    {
        Description = "Print one JSON object a line, and nothing else, on standard output",
        Arity = ArgumentArity.Zero,
    };
}
