using System.Net;
using System.Net.Sockets;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Tests.Support;
using static K2Fast.Tests.Clock.OracleWatch;

namespace K2Fast.Tests.Clock;

/// <summary>Every daemon here takes its time from this machine's wall clock, so that is true time.</summary>
internal sealed class RealDaemonTests
{
    private const byte Domain = 24;

    // A grandmaster under software timestamping sends UTC, so it does not claim the PTP timescale.
    private const string Locked = "GRANDMASTER_SETTINGS_NP clockClass 6 clockAccuracy 0x21 offsetScaledLogVariance 0xffff "
        + "currentUtcOffset 37 leap61 0 leap59 0 currentUtcOffsetValid 1 ptpTimescale 0 timeTraceable 0 frequencyTraceable 0 "
        + "timeSource 0x20";

    private static readonly string[] Brisk =
        [$"domainNumber {Domain}", "logSyncInterval -4", "logAnnounceInterval -2", "logMinDelayReqInterval -4"];

    [Test]
    public async Task An_oracle_follows_ptp4l_through_the_death_of_the_grandmaster_and_of_ptp4l_itself()
    {
        using var daemons = new TimeDaemons();
        var (upstream, downstream) = daemons.MakeNetwork();
        await using var oracle = await OracleProcess.StartNewAsync(
            "--source", "ptp", "--ptp-device", "system", "--ptp-socket", daemons.PathOf("follower"), "--ptp-domain", $"{Domain}",
            "--ptp-max-offset", "10ms");
        Assert.That((await AskAsync(oracle.Address)).Details, Does.EndWith("there is no such socket"));

        // It is slow to miss Announces, so that only the age of its last Sync shows that the grandmaster has gone.
        string[] patient = [.. Brisk, "slaveOnly 1", "announceReceiptTimeout 240"];
        var follower = daemons.StartPtp4l("follower", downstream, patient);
        await UntilAsync(oracle.Address, ClockFault.Unsynchronized);

        var grandmaster = daemons.StartPtp4l("grandmaster", upstream, Brisk);
        await daemons.SetAsync("follower", Domain, "SYNCHRONIZATION_UNCERTAIN_NP 0");
        Assert.That((await UntilAsync(oracle.Address, ClockFault.PoorReference)).Details, Does.Contain("class 248"));

        await daemons.SetAsync("grandmaster", Domain, Locked);
        var health = await UntilRightAsync(oracle.Address);
        Assert.That(health.Details, Does.Contain("class 6, good to 100 ns"));
        Assert.That((health.Welcome.Source, health.Welcome.Timescale), Is.EqualTo((TimeSourceKind.Ptp, Timescale.Atomic)));

        TimeDaemons.Kill(grandmaster);
        Assert.That((await UntilAsync(oracle.Address, ClockFault.Stale)).Details, Does.EndWith("one is due every 62.5 ms"));
        daemons.StartPtp4l("grandmaster", upstream, Brisk);
        await daemons.SetAsync("grandmaster", Domain, Locked);
        await UntilRightAsync(oracle.Address);

        TimeDaemons.Kill(follower);
        await UntilAsync(oracle.Address, ClockFault.Unreadable);
        daemons.StartPtp4l("follower", downstream, patient);
        await daemons.SetAsync("follower", Domain, "SYNCHRONIZATION_UNCERTAIN_NP 0");
        await UntilRightAsync(oracle.Address);

        using var stranger = new TestOracle(new SourceSettings { PtpDevice = null, PtpSocket = daemons.PathOf("follower") });
        Assert.That((await AskAsync(stranger.Address)).Details, Does.Match(@"ptp4l \(domain 0\) .* does not answer"));
        stranger.Stop();

        Assert.That(await oracle.StopAsync(), Is.Zero);
        Assert.That(Directory.GetFiles(daemons.PathOf("."), "k2fast.*"), Is.Empty, "an oracle left its socket behind");
    }

    [Test]
    public async Task An_oracle_follows_a_ptp4l_that_speaks_gptp()
    {
        // A virtual cable on a busy machine is slower than the profile allows.
        string[] gptp =
        [
            .. Brisk, "transportSpecific 1", "delay_mechanism P2P", "follow_up_info 1", "assume_two_step 1",
            "ptp_dst_mac 01:80:C2:00:00:0E", "logMinPdelayReqInterval -3", "neighborPropDelayThresh 2000000000",
        ];
        using var daemons = new TimeDaemons();
        var (upstream, downstream) = daemons.MakeNetwork();
        daemons.StartPtp4l("grandmaster", upstream, gptp);
        daemons.StartPtp4l("follower", downstream, [.. gptp, "slaveOnly 1"]);
        await daemons.SetAsync("grandmaster", Domain, Locked, transportSpecific: 1);
        await daemons.SetAsync("follower", Domain, "SYNCHRONIZATION_UNCERTAIN_NP 0", transportSpecific: 1);

        using var oracle = new TestOracle(new SourceSettings
        {
            PtpDevice = null,
            PtpSocket = daemons.PathOf("follower"),
            PtpDomain = Domain,
            PtpMaxOffset = 10 * Duration.Millisecond,
        });

        Assert.That((await UntilRightAsync(oracle.Address)).Details, Does.Contain("class 6"));
    }

    /// <summary>As under its systemd unit, the oracle may not write in ptp4l's folder, and ptp4l may not enter its own.</summary>
    [TestCase("ptp4l")]
    [TestCase("ptp/ptp4l")]
    [TestCase("ptp/ptp4lro")]
    public async Task A_ptp4l_that_is_not_root_is_found_in_its_usual_places_and_can_answer(string place)
    {
        const string Confined = """mount --bind "$0/run" /var/run && TMPDIR="$0/private" exec "$@";""";
        using var daemons = new TimeDaemons();
        var (network, _) = daemons.MakeNetwork();
        Directory.CreateDirectory(daemons.PathOf("run/ptp"));
        TimeDaemons.Run("chmod", "700", Directory.CreateDirectory(daemons.PathOf("private")).FullName);
        using var closed = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        if (place == "ptp/ptp4lro")
        {
            closed.Bind(new UnixDomainSocketEndPoint(daemons.PathOf("run/ptp/ptp4l")));
            TimeDaemons.Run("chmod", "0", daemons.PathOf("run/ptp/ptp4l"));
        }

        daemons.StartUnprivilegedPtp4l($"run/{place}", network);

        string[] examine =
        [
            "netns", "exec", network, "unshare", "--mount", "sh", "-c", Confined, daemons.PathOf("."),
            "setpriv", "--bounding-set=-dac_override", K2FastProcess.Executable, "clock", "--ptp-device", "system",
        ];
        await LocalCluster.UntilAsync("an answer from ptp4l", async () =>
            (await K2FastProcess.RunToolAsync(TimeDaemons.Find("ip"), examine, input: []))
            .Output.Contains("ptp4l follows no grandmaster", StringComparison.Ordinal));
    }

    [Test]
    public async Task An_oracle_follows_chronyd_through_the_death_of_its_server_and_of_chronyd_itself()
    {
        using var daemons = new TimeDaemons();
        var (ntpPort, commandPort) = FreeUdpPorts();
        string[] serving = ["local stratum 1", "allow 127.0.0.1", "bindaddress 127.0.0.1", $"port {ntpPort}", "cmdport 0"];
        string[] following =
        [
            $"server 127.0.0.1 port {ntpPort} minpoll -4 maxpoll -4", "port 0",
            "bindcmdaddress 127.0.0.1", $"cmdport {commandPort}",
        ];

        await using var oracle = await OracleProcess.StartNewAsync(
            "--source", "chrony", "--chrony-address", $"127.0.0.1:{commandPort}", "--chrony-max-age", "2s", "--utc-offset", "37");
        Assert.That((await AskAsync(oracle.Address)).Details, Does.EndWith("it is not running"));

        var client = daemons.StartChronyd("client", following);
        await UntilAsync(oracle.Address, ClockFault.Unsynchronized);
        var server = daemons.StartChronyd("server", serving);
        Assert.That((await UntilRightAsync(oracle.Address)).Details, Does.StartWith("chronyd follows 7F000001"));

        using (var afterALeap = new TestOracle(BySocket(daemons.PathOf("client"), utcOffset: 38)))
            await UntilRightAsync(afterALeap.Address, offset: Duration.Second);
        using (var local = new TestOracle(BySocket(daemons.PathOf("server"), utcOffset: 37)))
            await UntilAsync(local.Address, ClockFault.PoorReference);

        TimeDaemons.Kill(server);
        await UntilAsync(oracle.Address, ClockFault.Stale);
        daemons.StartChronyd("server", serving);
        await UntilRightAsync(oracle.Address);

        TimeDaemons.Kill(client);
        await UntilAsync(oracle.Address, ClockFault.Unreadable);
        daemons.StartChronyd("client", following);
        await UntilRightAsync(oracle.Address);

        Assert.That(await oracle.StopAsync(), Is.Zero);
    }

    private static SourceSettings BySocket(string path, int utcOffset) =>
        new() { Kind = TimeSourceKind.Chrony, ChronyAddress = new UnixDomainSocketEndPoint(path), UtcOffset = utcOffset };

    private static (int, int) FreeUdpPorts()
    {
        using var first = new UdpClient(new IPEndPoint(IPAddress.Loopback, 0));
        using var second = new UdpClient(new IPEndPoint(IPAddress.Loopback, 0));
        return (((IPEndPoint)first.Client.LocalEndPoint!).Port, ((IPEndPoint)second.Client.LocalEndPoint!).Port);
    }
}
