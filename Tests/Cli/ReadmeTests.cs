using System.Diagnostics;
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
        var project = Directory.CreateDirectory(_server.PathOf("example")).FullName;
        var program = Block("csharp").Replace("127.0.0.1:7520", _server.Address);
        await File.WriteAllTextAsync(Path.Combine(project, "Program.cs"), program);
        await File.WriteAllTextAsync(Path.Combine(project, "Example.csproj"), $"""
            <Project Sdk="Microsoft.NET.Sdk">
              <PropertyGroup>
                <OutputType>Exe</OutputType>
                <TargetFramework>net10.0</TargetFramework>
                <ImplicitUsings>enable</ImplicitUsings>
                <Nullable>enable</Nullable>
                <TreatWarningsAsErrors>true</TreatWarningsAsErrors>
              </PropertyGroup>
              <ItemGroup>
                <Reference Include="{AppContext.BaseDirectory}/K2Fast.Client.dll" />
                <Reference Include="{AppContext.BaseDirectory}/K2Fast.Protocol.dll" />
              </ItemGroup>
            </Project>
            """);

        using var run = Process.Start(new ProcessStartInfo("dotnet", "run --disable-build-servers")
        {
            WorkingDirectory = project,
            RedirectStandardOutput = true,
        })!;
        var output = await run.StandardOutput.ReadToEndAsync();

        Assert.That(output, Is.EqualTo("user/ada/balance = 70\nuser/bob/balance = 30\n"), output);
    }

    private static string Block(string language) =>
        File.ReadAllText(Path.Combine(AppContext.BaseDirectory, "README.md")).Split($"```{language}\n")[1].Split("```")[0];

    [GeneratedRegex("^k2fast[^>]*> ")]
    private static partial Regex ShellPrompt();

    [GeneratedRegex(@"\d{15,}-\d+")]
    private static partial Regex AnyTimestamp();
}
