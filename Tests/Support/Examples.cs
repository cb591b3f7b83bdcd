using System.Diagnostics;

namespace K2Fast.Tests.Support;

/// <summary>The examples in the manual's pages.</summary>
internal static class Examples
{
    public static IEnumerable<string> In(string page, string language) =>
        File.ReadAllText(Path.Combine(AppContext.BaseDirectory, page)).Split($"```{language}\n").Skip(1)
            .Select(rest => rest.Split("```")[0]);

    /// <summary>Builds a program against the client's public API, runs it against the server, and returns its output.</summary>
    public static Task<string> RunAsync(string program, ServerProcess server) =>
        RunAsync(program.Replace("127.0.0.1:7520", server.Address), server.PathOf("example"), "K2Fast.Client", "K2Fast.Protocol");

    /// <summary>Builds a program in that folder, against libraries that lie beside the tests, and returns its output.</summary>
    public static async Task<string> RunAsync(string program, string folder, params string[] libraries)
    {
        var project = Directory.CreateDirectory(folder).FullName;
        await File.WriteAllTextAsync(Path.Combine(project, "Program.cs"), program);
        var references = libraries.Select(library => $"""<Reference Include="{AppContext.BaseDirectory}/{library}.dll" />""");

        // ASP.NET Core has the libraries that the client's package would bring along. Tests/packages tries the package itself.
        await File.WriteAllTextAsync(Path.Combine(project, "Example.csproj"), $"""
            <Project Sdk="Microsoft.NET.Sdk.Web">
              <PropertyGroup>
                <OutputType>Exe</OutputType>
                <TargetFramework>net10.0</TargetFramework>
                <ImplicitUsings>enable</ImplicitUsings>
                <Nullable>enable</Nullable>
                <TreatWarningsAsErrors>true</TreatWarningsAsErrors>
              </PropertyGroup>
              <ItemGroup>
                {string.Concat(references)}
              </ItemGroup>
            </Project>
            """);

        using var run = Process.Start(new ProcessStartInfo("dotnet", "run --disable-build-servers")
        {
            WorkingDirectory = project,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;
        var streams = await Task.WhenAll(run.StandardOutput.ReadToEndAsync(), run.StandardError.ReadToEndAsync());
        await run.WaitForExitAsync();
        Assert.That(run.ExitCode, Is.Zero, string.Concat(streams));
        return streams[0];
    }
}
