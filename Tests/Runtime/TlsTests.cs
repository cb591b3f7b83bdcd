using System.Net.Security;
using System.Net.Sockets;
using System.Security.Authentication;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Runtime;

internal sealed class TlsTests
{
    private const int MiB = 1024 * 1024;

    /// <summary>The start of a handshake record, whose 512 bytes never come.</summary>
    private static readonly byte[] Stammer = [0x16, 3, 1, 2, 0, 1];

    private TestCertificates _certificates;
    private LoopSettings _settings;

    private SslClientAuthenticationOptions Client => _certificates.ForClient();

    [OneTimeSetUp]
    public void MakeCertificates()
    {
        _certificates = new TestCertificates();
        _settings = TestLoops.Quiet with { Tls = _certificates.Credentials };
    }

    [OneTimeTearDown]
    public void RemoveCertificates() => _certificates.Dispose();

    [TestCase(SslProtocols.Tls12)]
    [TestCase(SslProtocols.Tls13)]
    public async Task Frames_arrive_whole_however_they_are_cut_into_records(SslProtocols version)
    {
        var random = new Random(1);
        int[] sizes = [1, .. Enumerable.Range(0, 300).Select(_ => random.Next(1, 2 << random.Next(17))), Limits.FrameBytes, 1];
        var bodies = sizes.Select(size => new byte[size]).ToList();
        bodies.ForEach(random.NextBytes);
        var stream = bodies.SelectMany(body => FrameSocket.Framed(body)).ToArray();
        var options = Client;
        options.EnabledSslProtocols = version;
        using var loops = new TestLoops(_settings);
        using var client = loops.Connect(options);

        var sender = Task.Run(() =>
        {
            for (int at = 0, count; at < stream.Length; at += count)
                client.SendRaw(stream.AsSpan(at, count = Math.Min(random.Next(1, 2 << random.Next(17)), stream.Length - at)));
        });

        Assert.That(bodies.Count(body => client.Receive().AsSpan().SequenceEqual(body)), Is.EqualTo(bodies.Count));
        await sender;
    }

    [Test]
    public void A_connection_moves_with_its_keys_and_its_unread_bytes()
    {
        using var loops = new TestLoops(_settings with { Loops = 2 }, handler => handler.Frame = (self, connection, body) =>
        {
            if (connection.WasMoved)
                new byte[] { (byte)self.Loop.Index, body[0] }.CopyTo(connection.Send(2));
            else
                connection.MoveTo(1);
        });
        using var client = loops.Connect(Client);

        client.SendRaw([.. FrameSocket.Framed([5]), .. FrameSocket.Framed([6]), 1, 0]);
        Assert.That(new[] { client.Receive(), client.Receive() }, Is.EqualTo(new byte[][] { [1, 5], [1, 6] }));
        client.SendRaw([0, 0, 7]);
        Assert.That(client.Receive(), Is.EqualTo(new byte[] { 1, 7 }));
    }

    [Test]
    public void Only_a_current_certificate_of_the_same_authority_is_a_nodes()
    {
        using TestCertificates own = new(), stranger = new();
        using var loops = new TestLoops(_settings with { Tls = own.Credentials }, handler => handler.Frame = (_, connection, _) =>
            connection.Refuse(ErrorCode.Denied, connection.CertificateFault ?? "a node"));

        Assert.That(Verdict(showing: own), Is.EqualTo("denied: a node"));
        Assert.That(Verdict(showing: null), Is.EqualTo("denied: it showed no certificate"));
        Assert.That(Verdict(showing: stranger), Is.EqualTo("denied: its certificate is not signed by the authority in ca.pem"));
        own.Expire();
        Assert.That(Verdict(showing: own), Is.EqualTo("denied: its certificate has expired, or is not valid yet"));

        string Verdict(TestCertificates? showing)
        {
            using var client = loops.Connect(own.ForClient(showing));
            client.Send([0]);
            return client.ReceiveRefusal();
        }
    }

    /// <summary>The last two lengths begin as a TLS record does.</summary>
    [TestCase(8)]
    [TestCase(0x16)]
    [TestCase(0x0316)]
    public void A_plain_client_is_told_in_plain_that_the_port_speaks_tls(int length)
    {
        using var loops = new TestLoops(_settings);
        using var client = loops.Connect();

        client.Send(new byte[length]);

        Assert.That(client.ReceiveRefusal(), Does.StartWith("invalid: this port speaks only TLS"));
    }

    [Test]
    public void A_handshake_that_stalls_is_ended()
    {
        using var loops = new TestLoops(_settings with { FirstFrameTimeout = 100 * Duration.Millisecond });
        using var slow = loops.Connect();

        slow.SendRaw(Stammer);

        Assert.That(slow.HasEnded() && loops.WaitForClose(), Is.True);
    }

    [Test]
    public void Stalled_handshakes_give_way_to_a_new_one_and_hold_up_nobody()
    {
        using var loops = new TestLoops(_settings with { Handshakes = 2 });
        using FrameSocket served = loops.Greet(Client), oldest = loops.Connect(), slow = loops.Connect();
        slow.SendRaw(Stammer);

        using var newest = loops.Greet(Client);

        Assert.That(oldest.HasEnded(), Is.True);
        Assert.That(served.Ask([1]), Is.EqualTo(newest.Ask([1])));
    }

    [Test]
    public void A_handshake_that_never_stops_growing_is_ended()
    {
        using var loops = new TestLoops(_settings);
        using var client = loops.Connect();

        // A hello that announces 120,000 bytes, which TLS itself allows, and then most of them.
        byte[] message = [1, 0x01, 0xD4, 0xC0, 3, 3, .. new byte[TlsSocket.HandshakeBytes + 16_000]];
        foreach (var part in message.Chunk(1024))
            client.Socket.Send([0x16, 3, 1, (byte)(part.Length >> 8), (byte)part.Length, .. part], SocketFlags.None, out _);

        Assert.That(loops.WaitForClose(), Is.True);
    }

    [Test]
    public void Garbage_during_or_after_the_handshake_ends_that_connection_alone()
    {
        var random = new Random(2);
        using var loops = new TestLoops(_settings);
        using var bystander = loops.Greet(Client);

        for (var round = 0; round < 40; round++)
        {
            using var client = round % 2 == 0 ? loops.Connect() : loops.Greet(Client);
            var garbage = new byte[200];
            random.NextBytes(garbage);
            client.Socket.Send([(byte)(round % 4 == 1 ? 0x17 : 0x16), 3, 3, 0, (byte)random.Next(200), .. garbage]);
            client.Socket.Shutdown(SocketShutdown.Send);
            Assert.That(loops.WaitForClose(), Is.True);
        }

        Assert.That(bystander.Ask([1]), Is.EqualTo(new byte[] { 1 }));
    }

    [Test]
    public void The_sender_of_an_oversized_frame_can_finish_sending_and_read_why_it_failed()
    {
        using var loops = new TestLoops(_settings with { LingerTimeout = Duration.Minute });
        using var client = loops.Greet(Client);

        client.Send(new byte[Limits.FrameBytes + 1]);

        Assert.That(client.ReceiveRefusal(), Is.EqualTo("too_large: a frame has 8388609 bytes, and the limit is 8388608"));
    }

    [Test]
    public async Task A_client_that_says_goodbye_in_tls_still_gets_what_was_queued()
    {
        using var loops = new TestLoops(_settings);
        using var client = loops.Greet(Client);

        client.Send(new byte[3 * MiB]);
        await client.Tls!.ShutdownAsync();

        Assert.That(client.Receive(), Has.Length.EqualTo(3 * MiB));
        Assert.That(client.HasEnded() && loops.WaitForClose(), Is.True);
    }

    [Test]
    public void A_client_that_stops_reading_holds_bounded_memory_and_is_dropped()
    {
        long mostUsed = 0;
        var settings = _settings with { StallTimeout = 200 * Duration.Millisecond };
        using var loops = new TestLoops(settings, handler => handler.Frame = (self, connection, _) =>
        {
            connection.Send(MiB).Clear();
            mostUsed = Math.Max(mostUsed, self.Loop.Group.Budget.Used);
        });
        using var client = loops.Connect(Client);

        client.SendRaw([.. Enumerable.Range(0, 1000).SelectMany(_ => FrameSocket.Framed([0]))]);

        Assert.That(loops.WaitForClose(), Is.True);
        Assert.That(mostUsed, Is.LessThan(20 * MiB));
    }

    [Test]
    public void One_connection_too_many_is_told_so_in_tls()
    {
        using var loops = new TestLoops(_settings with { Connections = 1 });
        using FrameSocket first = loops.Greet(Client), second = loops.Connect(Client);

        second.Send([0]);

        Assert.That(second.ReceiveRefusal(), Does.StartWith("overloaded: the server has reached its limit"));
    }
}
