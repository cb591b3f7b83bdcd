using System.Text.Json;
using System.Text.RegularExpressions;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Clock;

internal sealed class OracleCommandTests
{
    [Test]
    public async Task Host_oracles_agree_whenever_they_started_and_stop_cleanly()
    {
        await using var first = await OracleProcess.StartNewAsync("--source", "host", "--epsilon", "250us");
        using var second = new TestOracle();

        var outcome = await K2FastProcess.RunAsync("clock", "--json", "--oracle", $"{first.Address},{second.Address}");

        var reports = Lines(outcome);
        Assert.That(outcome.ExitCode, Is.Zero, outcome.ToString());
        Assert.That(Texts(reports, "oracle"), Is.EqualTo([first.Address, second.Address]));
        Assert.That(Texts(reports, "host").Distinct().Count(), Is.EqualTo(1));
        Assert.That(reports[0].GetProperty("width_us").GetDouble(), Is.GreaterThanOrEqualTo(500));
        Assert.That(await first.StopAsync(), Is.Zero);
        Assert.That(first.Output.TrimEnd(), Does.EndWith("stopped"));
    }

    [Test]
    public async Task A_change_of_health_is_logged_once_and_flags_override_the_file()
    {
        using var files = new TimeDaemons();
        var (bound, config) = (files.PathOf("bound"), files.PathOf("oracle.toml"));
        File.WriteAllText(
            config,
            $"source = 'chrony'\nptp_device = 'system'\nptp_bound_file = '{bound}'\nptp_timescale = 'utc'\nutc_offset = 37\n");
        await using var oracle = await OracleProcess.StartNewAsync("--config", config, "--source", "ptp");

        // The loop logs a change before it sends an answer that shows it, so each step waits for such an answer.
        await OracleWatch.UntilAsync(oracle.Address, ClockFault.Unreadable);
        foreach (var (text, fault) in new[] { ("900000000", ClockFault.TooWide), ("50000", ClockFault.None) })
        {
            File.WriteAllText($"{bound}.new", text);
            File.Move($"{bound}.new", bound, overwrite: true);
            await OracleWatch.UntilAsync(oracle.Address, fault);
        }

        await oracle.StopAsync();
        var changes = Regex.Matches(oracle.Output, @"the time is (available|unavailable \((unreadable|too_wide)\))");
        Assert.That(
            changes.Select(change => change.Groups[1].Value).Take(3),
            Is.EqualTo(["unavailable (unreadable)", "unavailable (too_wide)", "available"]));
    }

    [Test]
    public async Task Clock_marks_oracles_that_disagree_fail_or_are_none()
    {
        var atomic = new SourceSettings { Kind = TimeSourceKind.Chrony };
        using var right = new TestOracle(atomic, new WallSource());
        using var wrong = new TestOracle(atomic, new WallSource { Offset = 37 * Duration.Second });
        using var stale = new TestOracle(atomic, new WallSource { Fault = ClockFault.Stale });
        using var host = new TestOracle();
        using var gone = new TestOracle();
        using var node = new TestNode();
        gone.Stop();

        var addresses = string.Join(',', right.Address, wrong.Address, stale.Address, host.Address, gone.Address, node.Address);
        var outcome = await K2FastProcess.RunAsync("clock", "--json", "--oracle", addresses);

        var reports = Lines(outcome);
        Assert.That(outcome.ExitCode, Is.EqualTo(1));
        Assert.That(
            Texts(reports, "fault"), Is.EqualTo(["disagrees", "disagrees", "stale", "mismatched", "unreachable", "unreachable"]));
        Assert.That(Texts(reports, "fix"), Has.All.Not.Empty);
        Assert.That(Texts(reports, "message")[^1], Does.Contain("not a K2Fast oracle"));
    }

    [Test]
    public async Task Clock_examines_this_host_and_says_what_to_fix()
    {
        using var files = new TimeDaemons();

        var fit = await K2FastProcess.RunAsync("clock", "--source", "host");
        var unfit = await K2FastProcess.RunAsync("clock", "--source", "chrony", "--chrony-address", files.PathOf("chronyd"));

        Assert.That((fit.ExitCode, unfit.ExitCode), Is.EqualTo((0, 1)));
        Assert.That(fit.Output, Does.StartWith("this host: fit").And.Contain("width"));
        Assert.That(unfit.Output, Does.StartWith("this host: unfit (unreadable)").And.Match("fix +start chronyd"));
    }

    [TestCase("--source sundial", "expected ptp, chrony or host")]
    [TestCase("--source host --ptp-domain 3", "--ptp-domain does not go with --source host")]
    [TestCase("--source host --epsilon 50ms", "epsilon must be less than half of max_width")]
    [TestCase("--ptp-device system --ptp-bound-file /bound", "set ptp_timescale to tai or utc")]
    public async Task Senseless_flags_are_wrong_usage(string flags, string message)
    {
        var outcome = await K2FastProcess.RunAsync(["oracle", "--listen", "127.0.0.1:0", .. flags.Split(' ')]);

        Assert.That(outcome.ExitCode, Is.EqualTo(2));
        Assert.That(outcome.Error, Does.Contain(message));
    }

    [TestCase("chrony_address", "192.0.2.1:323")]
    [TestCase("chrony_address", "127.0.0.1")]
    [TestCase("ptp_device", "ptp0")]
    [TestCase("ptp_domain", "256")]
    [TestCase("ptp_timescale", "1")]
    [TestCase("epsilon", "100")]
    [TestCase("utc_offset", "-1")]
    public void A_bad_value_says_what_was_expected(string name, string text) => Assert.That(
        () => OracleSettings.All.Single(setting => setting.Name == name).Apply(new OracleSettings(), text),
        Throws.TypeOf<FormatException>().With.Message.StartWith("expected "));

    [Test]
    public async Task An_address_other_than_loopback_needs_insecure()
    {
        var outcome = await K2FastProcess.RunAsync("oracle", "--source", "host", "--listen", "0.0.0.0:0");

        Assert.That(outcome.ExitCode, Is.EqualTo(1));
        Assert.That(outcome.Error, Does.Contain("could forge the time: add --insecure"));
    }

    private static JsonElement[] Lines(CommandOutcome outcome) =>
        [.. outcome.Output.Split('\n', StringSplitOptions.RemoveEmptyEntries).Select(line => JsonElement.Parse(line))];

    private static string?[] Texts(JsonElement[] reports, string name) =>
        [.. reports.Select(report => report.GetProperty(name).GetString())];
}
