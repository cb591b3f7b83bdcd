using K2Fast.Tests.Support;

namespace K2Fast.Tests.Protocol;

internal sealed class PythonClientTests
{
    [Test]
    public async Task A_client_written_from_the_manual_alone_passes_its_tour()
    {
        await using var server = new ServerProcess();
        var tokens = server.PathOf("tokens.toml");
        var token = (await K2FastProcess.RunAsync("token", "create", "root", "--tokens", tokens, "--admin", "")).Output.Trim();
        server.Flags = ["--tokens", tokens, "--shards", "3"];
        await server.StartAsync();

        var tour = Path.Join(AppContext.BaseDirectory, "Protocol/python/tour.py");
        var outcome = await K2FastProcess.RunToolAsync(
            "env", [$"K2FAST_SERVER={server.Address}", $"K2FAST_TOKEN={token}", "python3", "-B", tour], input: []);

        Assert.That(outcome.ExitCode, Is.Zero, outcome.ToString());
    }
}
