using System.Runtime.InteropServices;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>One open feed, and all that it has been sent.</summary>
internal sealed class TestFeed
{
    private readonly TestCluster _cluster;
    private readonly uint _number;

    public TestFeed(TestCluster cluster, TestClient client, uint number, string from, string to, Timestamp after)
    {
        (_cluster, Client, _number) = (cluster, client, number);
        var header = new RequestHeader { Kind = RequestKind.Feed, Options = RequestOptions.Begin, Transaction = number };
        Opened = client.Ask(header with { At = after }, Op.Range(from, to));
        Cursor = Opened.Timestamp;
    }

    public TestClient Client { get; }

    public Reply Opened { get; }

    public Timestamp Cursor { get; private set; }

    /// <summary>Each is written <c>key=value</c>, <c>key deleted</c> or <c>key expired</c>.</summary>
    public List<(Timestamp At, string Change)> Changes { get; } = [];

    public Reply Ask() => Client.Ask(new RequestHeader { Kind = RequestKind.Feed, Transaction = _number });

    public void Close() => Client.Ask(new RequestHeader { Kind = RequestKind.Rollback, Transaction = _number });

    /// <summary>Reads pages until the cursor has passed the present.</summary>
    public List<(Timestamp At, string Change)> CatchUp()
    {
        for (long now = _cluster.Now, deadline = now + Duration.Minute; Cursor.Nanoseconds < now; Take(_cluster.Await(Ask())))
            Assert.That(_cluster.Now, Is.LessThan(deadline), "the feed is stuck");
        return Changes;
    }

    public void Take(Reply page)
    {
        Assert.That(page.Error, Is.EqualTo(ErrorCode.None), () => page.Text);
        var at = default(Timestamp);
        foreach (var result in new Operations(page.Body))
        {
            var key = Encoding.UTF8.GetString(result.Key);
            if (result.Kind == OperationKind.Transaction)
                at = MemoryMarshal.Read<Timestamp>(result.Operand);
            else if (FoundValue.IsIn(result.Kind))
                Changes.Add((at, $"{key}={Encoding.UTF8.GetString(FoundValue.Of(result).Value)}"));
            else
                Changes.Add((at, $"{key} {(result.Kind == OperationKind.Expired ? "expired" : "deleted")}"));
            Assert.That(at, Is.GreaterThan(Cursor));
        }

        Assert.That(page.Timestamp, Is.GreaterThanOrEqualTo(Cursor));
        Cursor = page.Timestamp;
    }
}
