using K2Fast.Cli;
using K2Fast.Cli.Migration;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli.Migration;

/// <summary>A store to import into, which is empty at the start of each test.</summary>
internal abstract class ImportFixture
{
    protected const string Password = "open:sesame@7";

    /// <summary>A key that was given an hour, as long after that as a test may take.</summary>
    protected static NUnit.Framework.Constraints.RangeConstraint AboutAnHour =>
        Is.InRange(TimeSpan.FromMinutes(50), TimeSpan.FromMinutes(61));

    protected TestNode Node { get; private set; }

    protected K2Client Db { get; private set; }

    [OneTimeSetUp]
    public async Task StartNode()
    {
        Node = new TestNode();
        Db = await K2Client.ConnectAsync(Node.Address);
    }

    [SetUp]
    public async Task EmptyStore() => await Db.DeleteRangeAsync(KeyRange.All);

    [OneTimeTearDown]
    public void StopNode()
    {
        Db.Dispose();
        Node.Dispose();
    }

    /// <summary>Opens a source as the command does, so that a test can act between two of its keys.</summary>
    protected static Task<ISourceStore> OpenAsync(string text)
    {
        var (url, clock) = (SourceUrl.Parse(text, _ => null), new StoreClock(0));
        return url.Kind == SourceKind.Redis
            ? RedisSource.OpenAsync(url, tls: null, KeyRange.All, clock, K2FastProcess.Timeout, default)
            : EtcdSource.OpenAsync(url, tls: null, KeyRange.All, clock, K2FastProcess.Timeout, default);
    }

    /// <summary>Reads all of a source, and calls <paramref name="meanwhile"/> after its first key.</summary>
    protected static async Task<List<SourceKey>> ReadAsync(string url, Func<Task> meanwhile)
    {
        using var source = await OpenAsync(url);
        List<SourceKey> keys = [];
        await foreach (var key in source.ReadAsync(default))
        {
            keys.Add(key);
            if (keys.Count == 1)
                await meanwhile();
        }

        return keys;
    }

    protected static string FailureOfReading(string url, Func<Task> meanwhile)
    {
        var failure = Assert.ThrowsAsync<CommandException>(() => ReadAsync(url, meanwhile))!;
        return $"{failure.Code.Name()}: {failure.Message}";
    }

    /// <summary>Returns all that the command has printed, which never has the password.</summary>
    protected async Task<string> ImportAsync(int exitCode, string[] arguments, params (string, string)[] environment)
    {
        var outcome = await K2FastProcess.RunAsync(["import", .. arguments], input: [], Node.Address, environment);
        Assert.That(outcome.ExitCode, Is.EqualTo(exitCode), $"{outcome}");
        Assert.That($"{outcome}", Does.Not.Contain("sesame"));
        return outcome.Output + outcome.Error;
    }

    protected async Task<List<string>> RowsAsync() =>
        await Db.ScanAsync(KeyRange.All).Select(row => $"{row.Key}={row.Value}").ToListAsync();

    protected async Task<TimeSpan?> TimeToLiveAsync(string key) => (await Db.GetTimeToLiveAsync(key)).TimeToLive;
}
