using System.Net;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

internal sealed class ServeCommandTests
{
    [Test]
    public async Task Flags_override_the_file_and_sigterm_stops_the_node_cleanly()
    {
        await using var server = new ServerProcess();
        await File.WriteAllTextAsync(server.PathOf("node.toml"), "cores = 7\nshards = 3\nmemory = \"300MiB\"\n");
        server.Flags = ["--config", server.PathOf("node.toml"), "--cores", "1"];
        await server.StartAsync();
        using var client = new RawClient(IPEndPoint.Parse(server.Address));

        var status = client.Status();

        Assert.That((status.Cores.Count, status.Shards.Count, status.MemoryLimit), Is.EqualTo((1, 3, 300L << 20)));
        Assert.That(await server.StopAsync(), Is.Zero);
    }

    [TestCase("--memory", "lots", 2, "bad value 'lots' for --memory")]
    [TestCase("--config", "/dev/null/node.toml", 1, "cannot read the settings in '/dev/null/node.toml'")]
    [TestCase("--listen", "0.0.0.0:0", 1, "--insecure")]
    public async Task A_node_that_cannot_start_says_why_in_one_line(string flag, string value, int exitCode, string cause)
    {
        var outcome = await K2FastProcess.RunAsync("serve", "--data", "/dev/null/data", flag, value);

        Assert.That(outcome.ExitCode, Is.EqualTo(exitCode));
        Assert.That(outcome.Error.TrimEnd(), Does.Contain(cause).And.Not.Contain("\n"));
    }
}
