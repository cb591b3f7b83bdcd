using System.Net;
using System.Net.Sockets;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Resp;

/// <summary>
/// Tellers who move money through Redis's protocol, half of them with <c>WATCH</c> and half with <c>K2.BEGIN</c>. Each
/// transfer also adds one to its teller's tally, which shows a commit that was lost or repeated.
/// </summary>
internal sealed class Bank : IDisposable
{
    private const int Tellers = 4, Opening = 100;

    private static readonly string[] Accounts =
        [.. Enumerable.Range(0, 6).SelectMany(number => new[] { $"east/{number}", $"west/{number}" })];

    private readonly IPEndPoint[] _nodes;
    private readonly Task[] _tellers;
    private readonly int[] _committed = new int[Tellers], _inDoubt = new int[Tellers];
    private volatile bool _isClosing;

    public Bank(params IPEndPoint[] nodes)
    {
        _nodes = nodes;
        using var client = new RespClient(nodes[0]);
        Assert.That(client.Ask($"MSET {string.Join(' ', Accounts.Select(account => $"{account} {Opening}"))}"), Is.EqualTo("OK"));
        _tellers = [.. Enumerable.Range(0, Tellers).Select(teller => Task.Factory.StartNew(
            () => Work(teller), default, TaskCreationOptions.LongRunning, TaskScheduler.Default))];
    }

    /// <summary>Waits until every teller has made so many more transfers, and checks the total meanwhile.</summary>
    public async Task RunAsync(int transfers)
    {
        int[] goals = [.. _committed.Select(count => count + transfers)];
        using var auditor = new RespClient(_nodes[^1]);
        await LocalCluster.UntilAsync("transfers", () =>
        {
            AssertTotal(auditor);
            var areReached = _committed.Zip(goals).All(counts => counts.First >= counts.Second);
            return Task.FromResult(areReached || _tellers.Any(teller => teller.IsFaulted));
        });
    }

    public async Task CloseAndAuditAsync()
    {
        _isClosing = true;
        await Task.WhenAll(_tellers);
        using var auditor = new RespClient(_nodes[0]);
        AssertTotal(auditor);
        for (var teller = 0; teller < Tellers; teller++)
            Assert.That(auditor.Call($"GET tally/{teller}").Number - _committed[teller], Is.InRange(0, _inDoubt[teller]));
    }

    public void Dispose() => _isClosing = true;

    private static void AssertTotal(RespClient client) => Assert.That(
        client.Call($"MGET {string.Join(' ', Accounts)}").Items!.Sum(balance => balance.Number),
        Is.EqualTo(Accounts.Length * Opening));

    private void Work(int teller)
    {
        var random = new Random(teller);
        while (!_isClosing)
        {
            try
            {
                using var client = new RespClient(_nodes[teller / 2 % _nodes.Length]);
                while (!_isClosing)
                    Transfer(client, teller, random);
            }
            catch (Exception failure) when (failure is IOException or SocketException)
            {
                Thread.Sleep(20);
            }
        }
    }

    private void Transfer(RespClient client, int teller, Random random)
    {
        var first = random.Next(Accounts.Length);
        var (from, to) = (Accounts[first], Accounts[(first + random.Next(1, Accounts.Length)) % Accounts.Length]);
        var watches = teller % 2 == 0;
        var read = client.Pipeline(
            watches ? [["WATCH", from, to], ["MGET", from, to]] : [["K2.BEGIN"], ["K2.GETFORUPDATE", from, to]]);
        if (read.Any(reply => reply.IsError))
        {
            client.Ask("RESET");
            return;
        }

        var amount = random.Next(10);
        string[][] writes =
        [
            ["SET", from, $"{read[1][0].Number - amount}"], ["SET", to, $"{read[1][1].Number + amount}"],
            ["INCR", $"tally/{teller}"],
        ];
        _inDoubt[teller]++;
        var outcome = client.Pipeline(watches ? [["MULTI"], .. writes, ["EXEC"]] : [.. writes, ["K2.COMMIT"]])[^1];
        _inDoubt[teller] -= outcome.Exact.StartsWith("-OUTCOME_UNKNOWN", StringComparison.Ordinal) ? 0 : 1;
        _committed[teller] += outcome.Items is not null || outcome.Exact == "+OK" ? 1 : 0;
    }
}
