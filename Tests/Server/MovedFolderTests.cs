using K2Fast.Client;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

/// <summary>Somebody moves or deletes the folder of a running node.</summary>
internal sealed class MovedFolderTests
{
    private static readonly string Megabyte = new('v', 1_000_000);

    [Test]
    public async Task A_moved_node_keeps_to_its_folder_and_both_it_and_the_store_in_its_place_open_again()
    {
        await using var server = await ServerProcess.StartNewAsync("--shards", "1");
        await using var client = await K2Client.ConnectAsync(server.Address);
        Directory.Move(server.DataFolder, server.PathOf("old"));
        using var other = new TestNode(settings => settings with { DataPath = server.DataFolder, Shards = 1 });
        await using (var otherClient = await K2Client.ConnectAsync(other.Address))
            await otherClient.PutAsync("new", Megabyte);

        foreach (var key in new[] { "a", "b", "c" })
            await client.PutAsync(key, Megabyte);

        await UntilLoggedAsync(server, $"trouble: the folder {server.DataFolder} has been moved to {server.PathOf("old")}");
        await server.KillAsync();
        other.Restart();
        Assert.That(await KeysOfAsync(other), Is.EqualTo(["new"]));
        other.Restart(settings => settings with { DataPath = server.PathOf("old") });
        Assert.That(await KeysOfAsync(other), Is.EqualTo(["a", "b", "c"]));
    }

    [Test]
    public async Task A_node_whose_folder_is_deleted_acknowledges_nothing_more_and_stops([Values] bool isWrittenTo)
    {
        await using var server = await ServerProcess.StartNewAsync("--shards", "1");
        await using var client = K2Client.Create(server.Address, new K2ClientOptions { Deadline = TimeSpan.FromSeconds(2) });
        await DeleteAsync(server.DataFolder);
        using var other = new TestNode(settings => settings with { DataPath = server.DataFolder, Shards = 1 });

        if (isWrittenTo)
            Assert.ThrowsAsync<K2Exception>(async () => await client.PutAsync("lost", "v"));

        await UntilLoggedAsync(server, "has stopped");
        Assert.That(server.Output, Does.Match($"has stopped: .*{server.DataFolder}.*deleted"));
        other.Restart();
        Assert.That(await KeysOfAsync(other), Is.Empty);
    }

    [Test]
    public async Task A_member_reports_a_moved_log_folder_and_stops_once_it_is_deleted()
    {
        await using var etcd = await EtcdProcess.StartNewAsync();
        using var cluster = new LocalCluster(etcd);
        var node = await cluster.StartAsync("a");
        await cluster.UntilHeldAsync(("a", 4));
        await using var client = await cluster.ConnectAsync("a");

        Directory.Move(cluster.PathOf("east"), cluster.PathOf("moved"));
        await client.PutAsync("k", Megabyte);
        await cluster.UntilLoggedAsync("a", "has been moved");
        Directory.Move(cluster.PathOf("moved"), cluster.PathOf("east"));
        await cluster.UntilLoggedAsync("a", "mended: the folder");
        await DeleteAsync(cluster.PathOf("east"));

        await Task.WhenAny(node.Completion).WaitAsync(K2FastProcess.Timeout);
        Assert.That(() => cluster.StopAsync("a"), Throws.TypeOf<NodeException>().With.Message.Contains("has been deleted"));
        Assert.That(cluster.PathOf("east"), Does.Not.Exist);
    }

    private static Task UntilLoggedAsync(ServerProcess server, string words) =>
        LocalCluster.UntilAsync(words, () => Task.FromResult(server.Output.Contains(words, StringComparison.Ordinal)));

    /// <summary>The node may add a file while the folder is being emptied, which takes another go.</summary>
    private static Task DeleteAsync(string folder) => LocalCluster.UntilAsync(
        "the deletion", async () => (await K2FastProcess.RunToolAsync("rm", ["-rf", folder], [])).ExitCode == 0);

    private static async Task<List<string>> KeysOfAsync(TestNode node)
    {
        await using var client = await K2Client.ConnectAsync(node.Address);
        return await client.ScanAsync(KeyRange.All).Select(row => row.Key.ToString()).ToListAsync();
    }
}
