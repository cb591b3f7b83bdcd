using System.Net.Sockets;
using System.Text;
using K2Fast.Server;
using K2Fast.Tests.Runtime;
using K2Fast.Tests.Support;
using Microsoft.Extensions.Logging.Abstractions;

namespace K2Fast.Tests.Deploy;

/// <summary>A socket stands in for systemd here. <c>Tests/deb-guest</c> has the real one.</summary>
internal sealed class SystemdTests
{
    private DirectoryInfo _folder;
    private Socket _systemd;

    private string SocketPath => Path.Join(_folder.FullName, "notify");

    [SetUp]
    public void Listen()
    {
        _folder = Directory.CreateTempSubdirectory("k2fast-test-");
        _systemd = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        _systemd.Bind(new UnixDomainSocketEndPoint(SocketPath));
    }

    [TearDown]
    public void Close()
    {
        _systemd.Dispose();
        _folder.Delete(recursive: true);
    }

    [TestCase("serve")]
    [TestCase("oracle")]
    public async Task A_server_reports_ready_feeds_the_watchdog_and_reports_its_stop(string command)
    {
        string[] flags = command == "serve" ? ["--data", $"{_folder.FullName}/data", "--cores", "2"] : ["--source", "host"];

        // The last is as a child of some service would inherit it, though its output goes elsewhere.
        (string, string)[] environment = [("NOTIFY_SOCKET", SocketPath), ("WATCHDOG_USEC", "200000"), ("JOURNAL_STREAM", "8:1")];
        using var server = K2FastProcess.Start([command, "--listen", "127.0.0.1:0", .. flags], environment: environment);
        try
        {
            var log = new StringBuilder();
            var (address, recorded) = await server.ListeningAsync(log);
            Assert.That(await HearAsync(), Is.EqualTo($"READY=1\nSTATUS=listening on {address}"));
            Assert.That(new[] { await HearAsync(), await HearAsync() }, Is.All.EqualTo("WATCHDOG=1"));

            await server.SignalAsync("TERM");
            string last;
            while ((last = await HearAsync()) == "WATCHDOG=1")
                continue;
            await Task.WhenAll(server.WaitForExitAsync(), recorded).WaitAsync(K2FastProcess.Timeout);

            Assert.That(last, Does.StartWith("STOPPING=1"));
            Assert.That(server.ExitCode, Is.Zero);
            Assert.That(log.ToString(), Does.Match(@"^\d{4}-.*Z INF "));
        }
        finally
        {
            server.Kill();
        }
    }

    [Test]
    public async Task The_watchdog_is_not_fed_while_one_loop_is_stuck()
    {
        using var stop = new CancellationTokenSource();
        using var freed = new ManualResetEventSlim();
        using var loops = new TestLoops(TestLoops.Quiet with { Loops = 3 }, handler =>
            handler.Polled = handler.Loop.Index == 1 ? () => freed.Wait(K2FastProcess.Timeout) : null);
        var manager = new ServiceManager(SocketPath, TimeSpan.FromMilliseconds(20), NullLogger.Instance);
        var reports = manager.ReportAsync(loops.Address, loops.Group.TurnAsync, loops.Group.Ended, stop.Token);
        Assert.That(await HearAsync(), Does.StartWith("READY=1"));

        await Task.Delay(200);
        Assert.That(_systemd.Available, Is.Zero);

        // The second shows that loops which sleep are woken for it.
        freed.Set();
        Assert.That(new[] { await HearAsync(), await HearAsync() }, Is.All.EqualTo("WATCHDOG=1"));
        await stop.CancelAsync();
        await reports.WaitAsync(K2FastProcess.Timeout);
    }

    private async Task<string> HearAsync()
    {
        var message = new byte[256];
        return Encoding.UTF8.GetString(message, 0, await _systemd.ReceiveAsync(message).WaitAsync(K2FastProcess.Timeout));
    }
}
