using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

/// <summary>One node with a long history for all of a fixture's tests, each of which has a prefix of its own.</summary>
internal abstract class SharedNodeFixture
{
    /// <summary>A time to live that no test outlasts.</summary>
    protected static readonly TimeSpan Hour = TimeSpan.FromHours(1);

    /// <summary>A time to live that a test waits out.</summary>
    protected static readonly TimeSpan Moment = TimeSpan.FromMilliseconds(50);

    private CancellationTokenSource _patience;
    private int _tests;

    protected TestNode Node { get; private set; }

    protected K2Client Db { get; private set; }

    protected string Prefix => $"test{_tests}/";

    protected KeyRange Range => KeyRange.Prefix(Prefix);

    /// <summary>Ends a call that has no deadline, if its test hangs.</summary>
    protected CancellationToken Patience => _patience.Token;

    [OneTimeSetUp]
    public async Task StartAsync()
    {
        Node = new TestNode(node => node with { Shards = 4, Engine = node.Engine with { History = 60 * Duration.Minute } });
        Db = await K2Client.ConnectAsync(Node.Address);
    }

    [OneTimeTearDown]
    public async Task StopAsync()
    {
        await Db.DisposeAsync();
        Node.Dispose();
    }

    [SetUp]
    public void BeginTest() => (_tests, _patience) = (_tests + 1, new CancellationTokenSource(K2FastProcess.Timeout));

    [TearDown]
    public void EndTest() => _patience.Dispose();

    protected Task UntilAbsentAsync(Bytes key) =>
        LocalCluster.UntilAsync($"{key} to expire", async () => await Db.GetAsync(key) is null);
}
