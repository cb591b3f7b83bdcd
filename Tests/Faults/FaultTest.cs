using System.Diagnostics;
using K2Fast.Client;
using K2Fast.Tests.Support;
using NUnit.Framework.Interfaces;

namespace K2Fast.Tests.Faults;

/// <summary>A demo of two regions with two nodes each, as real processes, and a client in each region.</summary>
internal abstract class FaultTest
{
    private Stopwatch _running = null!;

    protected DemoProcess Demo { get; private set; }

    protected Crowd Crowd { get; private set; }

    protected Overseer Overseer { get; private set; } = null!;

    protected K2Client East { get; private set; } = null!;

    protected K2Client West { get; private set; } = null!;

    [SetUp]
    public void Prepare() => (Demo, Crowd, _running) = (new DemoProcess(), new Crowd(), Stopwatch.StartNew());

    [TearDown]
    public async Task CleanUpAsync()
    {
        await Crowd.DisposeAsync();
        if (TestContext.CurrentContext.Result.Outcome.Status == TestStatus.Failed)
            await TestContext.Out.WriteLineAsync(Demo.Logs);
        await Demo.DisposeAsync();
    }

    protected static async Task<string> RunAsync(string servers, params string[] arguments)
    {
        var outcome = await K2FastProcess.RunAsync([.. arguments, "--timeout", "80"], [], servers);
        Assert.That(outcome.ExitCode, Is.Zero, $"{string.Join(' ', arguments)}: {outcome}");
        return outcome.Output;
    }

    protected async Task StartAsync(params string[] flags)
    {
        Demo.Flags = flags;
        await Demo.StartAsync();
        Overseer = new Overseer(Demo.Nodes.ToDictionary(node => node.Name, node => node.Address), new K2ClientOptions());
        (East, West) = (await Crowd.ConnectAsync(Demo.AddressesIn("east")), await Crowd.ConnectAsync(Demo.AddressesIn("west")));
    }

    protected DemoChild Node(string name) => Demo.Nodes.Single(node => node.Name == name);

    /// <summary>Waits until just these nodes share their region's shards, and then until every caller is served again.</summary>
    protected async Task UntilServedByAsync(params string[] nodes)
    {
        await Crowd.UntilAsync(() => Overseer.ObstacleToHoldingAllAsync(nodes));
        await Crowd.UntilServedAsync(calls: 3);
        Note($"served by {string.Join(" and ", nodes)}");
    }

    /// <summary>Sees the successor take the primaries and replicas of a killed node, and later give a share back.</summary>
    protected async Task KillAndRestartAsync(string victim, string successor)
    {
        await Crowd.UntilAsync(() => Overseer.ObstacleToHoldingAllAsync(victim, successor));
        await Node(victim).KillAsync();
        await UntilServedByAsync(successor);
        await Node(victim).RestartAsync();
        await UntilServedByAsync(victim, successor);
    }

    protected void Note(string text) => TestContext.Out.WriteLine($"{_running.Elapsed.TotalSeconds,6:F1} s  {text}");
}
