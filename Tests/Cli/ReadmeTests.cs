using System.Text;
using System.Text.RegularExpressions;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli;

/// <summary>Runs the README's examples as they are written, but for the server's port.</summary>
internal sealed partial class ReadmeTests
{
    private ServerProcess _server;

    [SetUp]
    public async Task StartServer() => _server = await ServerProcess.StartNewAsync();

    [TearDown]
    public async Task StopServer() => await _server.DisposeAsync();

    [Test]
    public async Task The_terminal_session_gives_what_it_shows()
    {
        var commands = Block("console").Split("$ k2fast ", StringSplitOptions.RemoveEmptyEntries);
        Assert.That(commands, Is.Not.Empty);
        foreach (var lines in commands.Select(command => command.Split('\n', StringSplitOptions.RemoveEmptyEntries)))
        {
            var isTyped = lines.Skip(1).ToLookup(line => ShellPrompt().IsMatch(line));
            var typed = string.Concat(isTyped[true].Select(line => ShellPrompt().Replace(line, "") + "\n"));
            var shown = string.Concat(isTyped[false].Select(line => line + "\n"));

            var outcome = await _server.RunAsync(lines[0].Split(' '), Encoding.UTF8.GetBytes(typed));

            Assert.That(outcome.ExitCode, Is.Zero, outcome.ToString);
            Assert.That(AnyTimestamp().Replace(outcome.Output, "TS"), Is.EqualTo(AnyTimestamp().Replace(shown, "TS")));
        }
    }

    [Test]
    public async Task The_csharp_example_compiles_against_the_public_api_and_moves_the_money()
    {
        var output = await Examples.RunAsync(Block("csharp"), _server);

        Assert.That(output, Is.EqualTo("user/ada/balance = 70\nuser/bob/balance = 30\n"), output);
    }

    private static string Block(string language) => Examples.In("README.md", language).First();

    [GeneratedRegex("^k2fast[^>]*> ")]
    private static partial Regex ShellPrompt();

    [GeneratedRegex(@"\d{15,}-\d+")]
    private static partial Regex AnyTimestamp();
}
