using System.Diagnostics;
using System.Net;
using System.Text;
using System.Text.RegularExpressions;
using K2Fast.Protocol;
using K2Fast.Storage;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

/// <summary>A real server with one shard, on real files.</summary>
internal sealed class DiskFaultTests
{
    private readonly Dictionary<string, string?> _acknowledged = [];
    private readonly Random _random = new(1);
    private ServerProcess _server;

    private string ShardPath => Path.Combine(_server.DataFolder, "shard-0000");

    private string CheckpointPath => Path.Combine(ShardPath, "000000000001.checkpoint");

    [SetUp]
    public void PrepareServer()
    {
        _acknowledged.Clear();
        _server = new ServerProcess();
    }

    [TearDown]
    public async Task RemoveServer() => await _server.DisposeAsync();

    /// <summary>After a pause, it is the runs that find the disk full first, and otherwise usually the log.</summary>
    [Test]
    public async Task A_disk_that_another_program_fills_serves_reads_deletes_and_restarts_and_then_writes_again(
        [Values(0, 3)] int pauseSeconds)
    {
        const string LogIsShort = "short of disk space: puts that do not fit", RunsAreShort = "short of disk space, and keeps";
        using var disk = new SmallDisk(_server.DataFolder, mebibytes: 24);
        await StartAsync();
        var doomed = Enumerable.Range(0, 300).Select(number => $"range/{number:D3}{new string('k', 4000)}").ToList();
        doomed.ForEach(key => Assert.That(Put(key, 1), Is.EqualTo(ErrorCode.None)));
        disk.Fill();
        await Task.Delay(TimeSpan.FromSeconds(pauseSeconds));

        PutUntilFull("large", Limits.ValueBytes);
        PutUntilFull("small", 10_000);
        UseUpTheLog();
        var range = await _server.RunAsync("del-range", "range/", "range0");
        Assert.That(range.Error, Does.Contain("smaller pieces"));
        Assert.That(Delete(doomed[0]), Is.EqualTo(ErrorCode.None));
        Assert.That((await _server.RunAsync("status")).Output, Does.Contain("short"));
        await UntilAsync(() => Logged(LogIsShort) > 0 && Logged("gave up a checkpoint") > 0);
        AssertNothingIsLost();

        Assert.That(await _server.StopAsync(), Is.Zero);
        Assert.That((Logged(LogIsShort), Logged("gave up a checkpoint")), Is.EqualTo((1, 1)));
        Assert.That(Logged(RunsAreShort), Is.AtMost(1));
        await _server.StartAsync();
        Assert.That(Delete(doomed[1]), Is.EqualTo(ErrorCode.None));
        await _server.CrashAndRestartAsync();
        Assert.That(Put("more", 10_000), Is.EqualTo(ErrorCode.Full));
        AssertNothingIsLost();

        disk.Free();
        await UntilAsync(() => Put("more", Limits.ValueBytes) == ErrorCode.None);
        await _server.CrashAndRestartAsync();
        AssertNothingIsLost();
    }

    [Test]
    public async Task A_disk_that_the_data_fills_is_freed_by_deleting_it()
    {
        using var disk = new SmallDisk(_server.DataFolder, mebibytes: 16);
        await StartAsync();
        PutUntilFull("key", 400_000);
        await _server.CrashAndRestartAsync();
        AssertNothingIsLost();

        Assert.That(_acknowledged, Has.Count.GreaterThan(10), "the rest of the disk is kept for compaction");
        Assert.That(_acknowledged.Keys.Skip(1).ToList().ConvertAll(Delete), Is.All.EqualTo(ErrorCode.None));

        await UntilAsync(() => Put("more", Limits.ValueBytes) == ErrorCode.None);
        await _server.CrashAndRestartAsync();
        AssertNothingIsLost();
    }

    [TestCase(false)]
    [TestCase(true)]
    public async Task A_damaged_or_unreadable_checkpoint_is_repaired_from_the_log_that_is_still_there(bool isUnreadable)
    {
        await CheckpointAndWriteMoreAsync(valueBytes: 70_000);
        if (isUnreadable)
        {
            // A folder opens as a file does, and then fails every read.
            File.Delete(CheckpointPath);
            Directory.CreateDirectory(CheckpointPath);
        }
        else
        {
            DamageCheckpoint();
        }

        var verified = await K2FastProcess.RunAsync("verify", _server.DataFolder);
        await _server.StartAsync();

        Assert.That(verified.Output, Does.StartWith($"{CheckpointPath}, offset ").And.Contain("a node will start"));
        Assert.That(_server.Output, Does.Contain($"repaired, with nothing lost: {verified.Output.Split('\n')[0]}"));
        AssertNothingIsLost();
    }

    [Test]
    public async Task A_damaged_checkpoint_whose_log_is_gone_is_refused_by_file_and_offset_and_nothing_changes()
    {
        await CheckpointAndWriteMoreAsync(valueBytes: 300_000);

        // It is spare, and would go by itself in half a minute.
        File.Delete(Path.Combine(_server.DataFolder, "log", "000000000001.log"));
        DamageCheckpoint();
        var before = Image();

        var verified = await K2FastProcess.RunAsync("verify", _server.DataFolder);
        var served = await K2FastProcess.RunAsync("serve", "--data", _server.DataFolder, "--listen", _server.Address);

        Assert.That(verified.Output, Does.StartWith($"{CheckpointPath}, offset ").And.Contain("a node will not start"));
        Assert.That(served.Error, Does.Contain(verified.Output.Split('\n')[0]));
        Assert.That((verified.ExitCode, served.ExitCode), Is.EqualTo((1, 1)));
        Assert.That(Image(), Is.EqualTo(before));
    }

    private static async Task UntilAsync(Func<bool> condition)
    {
        for (var waited = Stopwatch.StartNew(); !condition(); await Task.Delay(20))
            Assert.That(waited.Elapsed, Is.LessThan(K2FastProcess.Timeout), "What was waited for did not come about.");
    }

    private async Task StartAsync(string checkpointFloor = "64MiB")
    {
        string[] settings = ["history = '200ms'", "transaction_lifetime = '1h'", $"checkpoint_floor = '{checkpointFloor}'"];
        await File.WriteAllLinesAsync(_server.PathOf("config"), settings);
        _server.Flags = ["--shards", "1", "--config", _server.PathOf("config")];
        await _server.StartAsync();
    }

    private async Task CheckpointAndWriteMoreAsync(int valueBytes)
    {
        await StartAsync(checkpointFloor: "64KiB");

        // An open writer keeps all later versions out of the runs. A new run would call for a second checkpoint.
        await using var db = await _server.ConnectAsync();
        await using var writer = await db.BeginAsync();
        await writer.GetAsync("other");
        Assert.That(Put("before", valueBytes), Is.EqualTo(ErrorCode.None));
        await UntilAsync(() =>
        {
            using var folder = new LocalFolder(ShardPath);
            using var manifest = MirroredFile<ShardManifest>.Read(folder, Path.Combine(ShardPath, "manifest"), []);
            return manifest.Value.Checkpoint.Number == 1;
        });
        Assert.That(Put("after", 100), Is.EqualTo(ErrorCode.None));
        await _server.KillAsync();
    }

    private void DamageCheckpoint()
    {
        var bytes = File.ReadAllBytes(CheckpointPath);
        bytes[bytes.Length / 2] ^= 1;
        File.WriteAllBytes(CheckpointPath, bytes);
    }

    private Dictionary<string, uint> Image() => Directory.GetFiles(_server.DataFolder, "*", SearchOption.AllDirectories)
        .ToDictionary(path => path, path => Crc32C.Of(File.ReadAllBytes(path)));

    private int Logged(string words) => Regex.Count(_server.Output, words);

    private RawClient Connect() => new(IPEndPoint.Parse(_server.Address));

    private void PutUntilFull(string prefix, int valueBytes)
    {
        var answers = Enumerable.Range(0, 1000).Select(number => PutPatiently($"{prefix}{number}", valueBytes));
        Assert.That(answers.FirstOrDefault(answer => answer != ErrorCode.None), Is.EqualTo(ErrorCode.Full));
    }

    /// <summary>
    /// Puts are refused once the runs find the disk full, which may be long before the log's empty segments are used up. Deletes
    /// get all of those, and these are too large for the reserve.
    /// </summary>
    private void UseUpTheLog()
    {
        using var client = Connect();
        var keys = Enumerable.Range(0, 20).Select(number => $"absent/{number}".PadRight(4000, 'k'));
        byte[] deletes = [.. keys.SelectMany(key => RawClient.Encode(OperationKind.Delete, key))];
        var answers = Enumerable.Repeat(deletes, 1000)
            .Select(batch => client.Ask(client.Request(RequestKind.Batch, operations: batch)).Error);
        Assert.That(answers.FirstOrDefault(answer => answer != ErrorCode.None), Is.EqualTo(ErrorCode.Full));
    }

    /// <summary>Until the server knows whether it can free some space, it tells clients to try again.</summary>
    private ErrorCode PutPatiently(string key, int valueBytes)
    {
        var answer = ErrorCode.None;
        Assert.That(() => answer = Put(key, valueBytes), Is.Not.EqualTo(ErrorCode.Overloaded).After(90_000, 10));
        return answer;
    }

    /// <summary>The value is random, so that no checkpoint can make it small.</summary>
    private ErrorCode Put(string key, int valueBytes) =>
        Write(OperationKind.Put, key, _random.GetString("abcdefghijklmnopqrstuvwxyz0123456789", valueBytes));

    private ErrorCode Delete(string key) => Write(OperationKind.Delete, key, value: null);

    private ErrorCode Write(OperationKind kind, string key, string? value)
    {
        using var client = Connect();
        var operation = RawClient.Encode(kind, key, Encoding.ASCII.GetBytes(value ?? ""));
        var answer = client.Ask(client.Request(RequestKind.Batch, operations: operation)).Error;
        if (answer == ErrorCode.None)
            _acknowledged[key] = value;
        return answer;
    }

    private void AssertNothingIsLost()
    {
        using var client = Connect();
        Assert.That(_acknowledged.Where(pair => client.Get(pair.Key) != pair.Value).Select(pair => pair.Key), Is.Empty);
    }
}
