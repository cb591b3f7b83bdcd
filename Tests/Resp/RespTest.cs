using System.Net;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Resp;

/// <summary>One node that speaks Redis's protocol for a fixture's tests. Each finds it empty, and has two clients.</summary>
internal abstract class RespTest
{
    protected TestNode Node { get; private set; }

    protected RespClient Ada { get; private set; }

    protected RespClient Bob { get; private set; }

    /// <summary>The history is long, so that nothing depends on how slow the machine is.</summary>
    public static NodeSettings WithResp(NodeSettings settings) => settings with
    {
        Resp = new IPEndPoint(IPAddress.Loopback, 0),
        Engine = settings.Engine with { History = 60 * Duration.Minute },
    };

    [OneTimeSetUp]
    public void StartNode() => Node = new TestNode(WithResp);

    [OneTimeTearDown]
    public void StopNode() => Node.Dispose();

    [SetUp]
    public void Connect()
    {
        (Ada, Bob) = (NewClient(), NewClient());
        Assert.That(Ada.Ask("FLUSHALL"), Is.EqualTo("OK"));
    }

    [TearDown]
    public void Disconnect()
    {
        Ada.Dispose();
        Bob.Dispose();
    }

    protected RespClient NewClient() => new(Node.RespAddress!);
}
