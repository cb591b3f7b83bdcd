using System.Formats.Tar;
using System.IO.Compression;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Clock;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Deploy;

/// <summary>Every build must open whole what each release has stored. <c>Releases/make</c> saves a release's files.</summary>
[TestFixtureSource(nameof(Releases))]
internal sealed class ReleaseTests(string release)
{
    private static readonly string Archives = Path.Join(AppContext.BaseDirectory, "Deploy/Releases");

    private ServerProcess _server;

    /// <summary>This version is among them even without an archive, so that none can be forgotten.</summary>
    private static IEnumerable<string> Releases => Directory.GetFiles(Archives, "*.tar.gz")
        .Select(path => Path.GetFileName(path)[..^".tar.gz".Length]).Union([StatusBoard.Version]);

    [SetUp]
    public async Task UnpackAsync()
    {
        _server = new ServerProcess();
        await using var archive = new GZipStream(File.OpenRead($"{Archives}/{release}.tar.gz"), CompressionMode.Decompress);
        await TarFile.ExtractToDirectoryAsync(archive, _server.PathOf(""), overwriteFiles: false);
    }

    [TearDown]
    public async Task StopServerAsync() => await _server.DisposeAsync();

    [Test]
    public async Task Its_data_folder_opens_whole()
    {
        await SucceedAsync("verify", _server.DataFolder);
        await _server.StartAsync();

        await ExpectAllRowsAsync(_server.Address);
        Assert.That(_server.Output, Does.Not.Contain("repaired"));
    }

    [Test]
    public async Task Its_backup_restores_whole()
    {
        Directory.Delete(_server.DataFolder, recursive: true);
        await _server.StartAsync();

        await SucceedAsync("restore", _server.PathOf("backup.k2b"), "--server", _server.Address);

        await ExpectAllRowsAsync(_server.Address);
    }

    [Test]
    public async Task Its_shared_logs_open_whole()
    {
        // A node waits until its oracles have passed the times in its logs, and this machine's clock may be behind them.
        using var oracle = new TestOracle(standIn: new WallSource { Offset = 20 * 365 * 24 * 60 * Duration.Minute });
        await using var etcd = await EtcdProcess.StartNewAsync();
        using var cluster = new LocalCluster(etcd);
        var saved = ClusterFile.Read(_server.PathOf("cluster.toml"));
        cluster.Settings = saved with
        {
            Etcd = cluster.Settings.Etcd,
            Regions = [.. saved.Regions.Select(region => region with { Oracles = [oracle.EndPoint] })],
        };

        var nodes = await Task.WhenAll(
            saved.RegionNames.Select(region => cluster.StartAsync(region, node => node with { Region = region })));

        await ExpectAllRowsAsync(nodes[0].Address.ToString());
    }

    private static async Task<string> SucceedAsync(params string[] arguments)
    {
        var outcome = await K2FastProcess.RunAsync(arguments);
        Assert.That(outcome.ExitCode, Is.Zero, outcome.ToString);
        return outcome.Output;
    }

    private async Task ExpectAllRowsAsync(string address)
    {
        var rows = await SucceedAsync("export", "-", "--server", address);

        Assert.That(rows, Does.Contain("""{"key":"count","value":"42"}"""));
        Assert.That(rows, Is.EqualTo(await File.ReadAllTextAsync(_server.PathOf("rows.jsonl"))));
    }
}
