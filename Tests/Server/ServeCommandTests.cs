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

    [Test]
    public async Task A_node_on_Ceph_says_how_to_install_librados_if_it_cannot_load_it()
    {
        await using var server = new ServerProcess();
        var (library, node) = (server.PathOf("librados.so.2"), server.PathOf("node.toml"));
        await File.WriteAllTextAsync(library, "The loader looks no further than the first file of this name.");
        await File.WriteAllTextAsync(node, "cluster = 'cluster.toml'\nname = 'a'\nregion = 'east'\nlisten = '127.0.0.1:0'");
        await File.WriteAllTextAsync(server.PathOf("cluster.toml"), $"""
            name = "shop"
            etcd = ["http://{ServerProcess.FreeAddress()}"]
            [[region]]
            name = "east"
            oracles = ["{ServerProcess.FreeAddress()}"]
            ceph_pool = "k2"
            ceph_conf = "missing.conf"
            """);

        var outcome = await K2FastProcess.RunAsync(
            ["serve", "--config", node], input: [], environment: [("LD_LIBRARY_PATH", Path.GetDirectoryName(library)!)]);

        Assert.That(outcome.ExitCode, Is.EqualTo(1));
        Assert.That(outcome.Error.TrimEnd(), Does.EndWith("apt-get install librados2").And.Not.Contain("\n"));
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
