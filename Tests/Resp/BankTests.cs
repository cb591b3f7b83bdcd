using System.Net;
using K2Fast.Protocol;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Resp;

internal sealed class BankTests
{
    [Test]
    public async Task The_bank_keeps_its_total_and_every_acknowledged_transfer_when_the_server_is_killed()
    {
        var address = ServerProcess.FreeAddress();
        await using var server = await ServerProcess.StartNewAsync("--resp", address);
        using var bank = new Bank(IPEndPoint.Parse(address));

        for (var crash = 0; crash < 2; crash++)
        {
            await bank.RunAsync(transfers: 10);
            await server.CrashAndRestartAsync();
        }

        await bank.RunAsync(transfers: 10);
        await bank.CloseAndAuditAsync();
    }

    [Test]
    public async Task The_bank_keeps_its_total_across_regions_through_any_node()
    {
        KeySpan[] spans = [new([], Home: 0, Replicas: [1], Shards: 2), new([.. "west/"u8], Home: 1, Replicas: [0], Shards: 2)];
        await using var etcd = await EtcdProcess.StartNewAsync();
        using var cluster = new LocalCluster(etcd, new Layout(["east", "west"], spans, epoch: 100 * Duration.Millisecond));
        var nodes = await Task.WhenAll(
            cluster.StartAsync("e", RespTest.WithResp),
            cluster.StartAsync("w", node => RespTest.WithResp(node) with { Region = "west" }));
        await cluster.UntilHeldAsync(("e", 4), ("w", 4));
        using var bank = new Bank([.. nodes.Select(node => node.RespAddress!)]);

        await bank.RunAsync(transfers: 10);
        await bank.CloseAndAuditAsync();

        using var client = new RespClient(nodes[1].RespAddress!);
        var copies = client.Pipeline([["K2.BEGIN", "REPLICA"], ["K2.RANGE", "", ""], ["K2.COMMIT"], ["K2.RANGE", "", ""]]);
        Assert.That($"{copies[1]}", Is.EqualTo($"{copies[3]}").And.Contain("west/2"));
    }
}
