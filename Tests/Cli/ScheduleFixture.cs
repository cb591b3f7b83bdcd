using System.Net;
using K2Fast.Tests.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli;

/// <summary>
/// Plays the schedules in <c>Schedules/*.txt</c> through real shells, and looks for a serial order that explains each.
/// <code>
/// == NAME            starts a schedule, on an empty store
/// a: LINE            shell a is sent LINE; if that blocks, the schedule goes on
/// a: LINE => RESULT  RESULT is ok, waits, an error's code, or fails (any error but outcome_unknown)
/// ! restart          kill -9 the server, and start it again
/// ! hang-up a        kill shell a
/// $                  stands for each of four digits in turn, so that keys meet on one shard and on two
/// </code>
/// </summary>
internal abstract class ScheduleFixture(string clock)
{
    /// <summary>
    /// From outside, being blocked shows only as silence. No verdict rests on this time being long enough: on a slow machine a
    /// wrong answer is found by the search for a serial order instead.
    /// </summary>
    private static readonly TimeSpan Glance = TimeSpan.FromMilliseconds(100);

    private readonly Dictionary<string, ScheduledShell> _shells = [];
    private readonly List<ObservedTransaction> _history = [];
    private ServerProcess _server;
    private Timestamp _passed;

    [OneTimeSetUp]
    public async Task StartServer() => _server = await ServerProcess.StartWithClockAsync(clock);

    [OneTimeTearDown]
    public async Task StopServer()
    {
        CloseShells();
        await _server.DisposeAsync();
    }

    [TearDown]
    public void CloseShellsAfterAFailure()
    {
        if (TestContext.CurrentContext.Result.Outcome != NUnit.Framework.Interfaces.ResultState.Success)
            CloseShells();
    }

    protected async Task AssertStrictlySerializableAsync(string[] lines)
    {
        await StartAfreshAsync(lines);
        foreach (var line in lines)
            await PlayAsync(line);

        foreach (var (name, shell) in _shells)
            Assert.That(await shell.CatchUpAsync(K2FastProcess.Timeout), Is.Not.EqualTo("waits"), $"{name} is still blocked");

        await PlayAsync("s: scan \"\" \"\" => ok");
        Assert.That(_shells.Values.SelectMany(shell => shell.Commits), Is.Empty.Or.Contains(true), "every transaction failed");
        Assert.That(
            HasSerialOrder(_history, StoreModel.Empty),
            $"no serial order explains:\n{string.Join("\n", _history.Select(each => string.Join(", ", each.Steps)))}");
    }

    protected static IEnumerable<TestCaseData> Schedules(string digits) =>
        from file in Directory.GetFiles(Path.Combine(AppContext.BaseDirectory, "Cli", "Schedules")).Order()
        from text in File.ReadAllText(file).Split("\n== ").Skip(1)
        from digit in text.Contains('$') ? digits : "0"
        let lines = text.Replace('$', digit).Split('\n', StringSplitOptions.RemoveEmptyEntries)
        select new TestCaseData([lines[1..].Where(line => line[0] != '#').ToArray()]).SetArgDisplayNames($"{lines[0]}, {digit}");

    private static bool HasSerialOrder(List<ObservedTransaction> left, StoreModel store) =>
        left.Count == 0 || left.Exists(next =>
            !left.Exists(other => other.End < next.Start)
            && store.After(next.Steps) is { } after
            && HasSerialOrder(left.FindAll(other => other != next), after));

    private async Task StartAfreshAsync(string[] lines)
    {
        // Each shell is up and connected beforehand, so that a glance is long enough to see its answers.
        var names = lines.Where(line => line[0] != '!').Select(line => line.Split(": ")[0]).Append("s").Distinct().ToList();
        foreach (var name in names.Except(_shells.Keys).ToList())
            _shells[name] = new ScheduledShell(_server.Address, _history);
        foreach (var name in names)
            await PlayAsync($"{name}: get warm-up => ok");

        await PlayAsync("s: del-range \"\" \"\" => ok");
        _history.Clear();
        foreach (var shell in _shells.Values)
            shell.Commits.Clear();
    }

    /// <summary>
    /// A schedule expects its transactions to be ordered as they began. A clock with a width promises that only for those that
    /// begin after the timestamps before them have passed. A status reply carries a time that has.
    /// </summary>
    private void OutwaitTimestamps()
    {
        var latest = _shells.Values.Select(shell => shell.Latest).DefaultIfEmpty().Max();
        if (clock == ServerProcess.OwnClock || latest <= _passed)
            return;

        using var client = new RawClient(IPEndPoint.Parse(_server.Address));
        do
        {
            client.Status();
        }
        while ((_passed = client.Time) <= latest);
    }

    private async Task PlayAsync(string line)
    {
        OutwaitTimestamps();
        switch (line.Split([": ", " => "], StringSplitOptions.None))
        {
            case ["! restart"]:
                await _server.CrashAndRestartAsync();
                break;
            case [var name, var command]:
                await _shells[name].PlayAsync(command, Glance);
                break;
            case [var name, var command, var expected]:
                var outcome = await _shells[name].PlayAsync(command, expected == "waits" ? Glance : K2FastProcess.Timeout);
                Assert.That(
                    outcome, expected == "fails" ? Is.Not.AnyOf("ok", "waits", "outcome_unknown") : Is.EqualTo(expected), line);
                break;
            default:
                Assert.That(_shells.Remove(line.Replace("! hang-up ", "", StringComparison.Ordinal), out var shell), line);
                shell!.Dispose();
                break;
        }
    }

    private void CloseShells()
    {
        foreach (var shell in _shells.Values)
            shell.Dispose();

        _shells.Clear();
    }
}
