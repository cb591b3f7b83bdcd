using K2Fast.Protocol;
using K2Fast.Tests.Runtime;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

/// <summary>After whatever one client does, another that was there all along still reads its data and commits.</summary>
internal sealed class BadClientTests
{
    private const int MiB = 1024 * 1024;

    private TestNode _node;
    private RawClient _bystander;

    [SetUp]
    public void Start()
    {
        _node = new TestNode(settings => settings with
        {
            Runtime = settings.Runtime with { StallTimeout = Duration.Second },
            Engine = settings.Engine with { CoordinatorBytes = 16 * MiB },
        });
        _bystander = new RawClient(_node.EndPoint, core: 0);
        _bystander.Put("bystander", "before");
    }

    [TearDown]
    public void CheckTheBystander()
    {
        try
        {
            Assert.That(_bystander.Get("bystander"), Is.EqualTo("before"));
            _bystander.Put("bystander", "after");
        }
        finally
        {
            _bystander.Dispose();
            _node.Dispose();
        }
    }

    [Test]
    public void Another_version_is_told_both_versions()
    {
        using var client = new FrameSocket(_node.EndPoint);

        client.Send([.. RawClient.BytesOf(Hello.To(1) with { Version = 99 }), .. "fields of the future"u8]);

        Assert.That(client.ReceiveRefusal(), Does.Match($@"version 99\b.*\b{Hello.CurrentVersion}\b"));
    }

    [Test]
    public void A_first_frame_that_is_no_hello_is_refused([Values(1, 5, 8, 48)] int length)
    {
        using var client = new FrameSocket(_node.EndPoint);

        client.Send(Enumerable.Repeat((byte)RequestKind.Status, length).ToArray());

        Assert.That(client.ReceiveRefusal(), Does.StartWith("invalid").And.Contain("handshake"));
    }

    [Test]
    public void A_browser_is_told_what_it_has_reached()
    {
        using var client = new FrameSocket(_node.EndPoint);

        client.SendRaw("GET / HTTP/1.1\r\n\r\n"u8);

        Assert.That(client.ReceiveRefusal(), Does.Contain("HTTP").And.Contain("K2Fast"));
    }

    [Test]
    public void An_oversized_frame_ends_its_connection_and_that_connections_transaction()
    {
        using var client = new RawClient(_node.EndPoint);
        var write = RawClient.Encode(OperationKind.Put, "bystander", "never committed"u8);
        client.Succeed(client.Request(RequestKind.Step, RequestOptions.Begin, write));

        client.Frames.Send(new byte[Limits.FrameBytes + 1]);

        Assert.That(client.Frames.ReceiveRefusal(), Does.StartWith("too_large"));
    }

    [Test]
    public void A_request_that_is_cut_short_is_refused([Values(RequestKind.Batch, RequestKind.Status)] RequestKind kind)
    {
        using var client = new RawClient(_node.EndPoint);

        client.Frames.Send(client.Request(kind).AsSpan(..^1));

        Assert.That(client.Frames.ReceiveRefusal(), Does.StartWith("invalid: malformed frame"));
    }

    [Test]
    public void Garbage_in_place_of_operations_fails_only_its_own_request()
    {
        using var client = new RawClient(_node.EndPoint);
        var random = new Random(1);
        for (var round = 0; round < 500; round++)
        {
            var garbage = new byte[random.Next(1, 100)];
            random.NextBytes(garbage);
            var request = round % 2 == 0
                ? client.Request(RequestKind.Batch)
                : client.Request(RequestKind.Step, RequestOptions.Begin);

            Assert.That(client.Ask([.. request, .. garbage]).Error, Is.AnyOf(ErrorCode.Invalid, ErrorCode.TooLarge));
        }
    }

    [Test]
    public void Every_request_of_a_flood_for_status_is_answered()
    {
        using var client = new RawClient(_node.EndPoint);
        var flood = Enumerable.Range(0, 1000).SelectMany(_ => FrameSocket.Framed(client.Request(RequestKind.Status)));

        client.Frames.SendRaw([.. flood]);

        var calls = Enumerable.Range(0, 1000).Select(_ => (int)BitConverter.ToUInt32(client.Frames.Receive())).Order().ToList();
        Assert.That(calls, Is.EqualTo(Enumerable.Range(1, 1000)));
    }

    [Test]
    public void Memory_levels_off_under_large_scans_that_are_never_read()
    {
        for (var row = 0; row < 32; row++)
            _bystander.Put($"row{row}", new string('x', 64 * 1024));
        var calm = _bystander.Status().MemoryUsed;
        using var client = new RawClient(_node.EndPoint, core: 0);
        var scan = new byte[Operation.SizeOf(0, Scan.FixedOperandBytes)];
        new Scan([], [], int.MaxValue, ScanStyle.None).Write(scan);

        // Over half a gigabyte of replies, if all were made.
        client.Frames.SendRaw(
        [
            .. Enumerable.Range(0, 1200).SelectMany(_ =>
                FrameSocket.Framed(client.Request(RequestKind.Step, RequestOptions.Begin | RequestOptions.ReadOnly, scan))),
        ]);

        var peak = calm;
        bool IsDropped()
        {
            _bystander.Put("meanwhile", "served");
            var status = _bystander.Status();
            peak = Math.Max(peak, status.MemoryUsed);
            return status.Cores[0] is { Connections: 1, OpenTransactions: 0 };
        }

        Assert.That(IsDropped, Is.True.After(30_000, 10));
        Assert.That(peak - calm, Is.LessThan(160 * MiB));
        Assert.That(() => _bystander.Status().MemoryUsed - calm, Is.LessThan(16 * MiB).After(30_000, 50));
    }
}
