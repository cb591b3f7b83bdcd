using System.Text;
using K2Fast.Protocol;
using K2Fast.Server;

namespace K2Fast.Tests.Server;

internal sealed class SettingsTests
{
    private const string Sample = """
        # Zürich
        data = "données"
        listen = "[::1]:7600"
        cores = 3
        shards = 6
        memory = "1.5 GiB"
        insecure = true
        pin = false
        connections = 500
        history = "5m"
        transaction_lifetime = "1500ms"
        "transaction_size" = 3_000_000
        checkpoint_floor = '8m'
        history_space = "2GiB"
        """;

    private DirectoryInfo _folder;

    [SetUp]
    public void MakeFolder() => _folder = Directory.CreateTempSubdirectory("k2fast-test-");

    [TearDown]
    public void RemoveFolder() => _folder.Delete(recursive: true);

    [TestCase("512MiB", 512L << 20)]
    [TestCase("2GB", 2_000_000_000)]
    [TestCase("1g", 1L << 30)]
    [TestCase(" 0.5 gib ", 1L << 29)]
    [TestCase("16777216", 1L << 24)]
    public void A_size_is_read_with_its_unit(string text, long bytes) =>
        Assert.That(Apply("memory", text).MemoryBytes, Is.EqualTo(bytes));

    [TestCase("memory", "512")]
    [TestCase("memory", "1,5GB")]
    [TestCase("memory", "-1g")]
    [TestCase("memory", "lots")]
    [TestCase("memory", "9999999999999999999999999999TB")]
    [TestCase("history", "10")]
    [TestCase("cores", "0")]
    [TestCase("shards", "1025")]
    [TestCase("listen", "7520")]
    [TestCase("listen", "127.0.0.1")]
    [TestCase("listen", "::1")]
    [TestCase("listen", "127.0.0.1:65536")]
    [TestCase("data", "")]
    public void A_bad_value_says_what_was_expected(string name, string text) =>
        Assert.That(() => Apply(name, text), Throws.TypeOf<FormatException>().With.Message.StartsWith("expected"));

    [Test]
    public void A_file_reads_the_same_however_it_was_saved(
        [Values("utf-8", "utf-16", "utf-16BE")] string encodingName, [Values] bool hasMark, [Values] bool hasCrLf)
    {
        var encoding = Encoding.GetEncoding(encodingName);
        var text = Sample.ReplaceLineEndings(hasCrLf ? "\r\n" : "\n");

        var read = Read([.. hasMark ? encoding.Preamble : [], .. encoding.GetBytes(text)]);

        Assert.That(read.DataPath, Is.EqualTo(Path.Combine(_folder.FullName, "données")));
        Assert.That(read.Listen.ToString(), Is.EqualTo("[::1]:7600"));
        Assert.That((read.Cores, read.Shards, read.MemoryBytes, read.Insecure), Is.EqualTo((3, 6, 3L << 29, true)));
        Assert.That((read.Runtime.Pin, read.Runtime.Connections), Is.EqualTo((false, 500)));
        Assert.That((read.Log.CheckpointFloorBytes, read.Log.HistoryBytes), Is.EqualTo((8L << 20, 2L << 30)));
        Assert.That(
            (read.Engine.History, read.Engine.Lifetime, read.Engine.TransactionBytes),
            Is.EqualTo((5 * Duration.Minute, 1500 * Duration.Millisecond, 3_000_000)));
    }

    [TestCase("64MiB", 32)]
    [TestCase("768MiB", 48)]
    [TestCase("8GiB", 64)]
    public void More_memory_allows_more_log_between_checkpoints(string memory, long mebibytes) =>
        Assert.That(
            Read(Encoding.UTF8.GetBytes($"history_space = '2g'\nmemory = '{memory}'")).Log.CheckpointFloorBytes,
            Is.EqualTo(mebibytes << 20));

    [TestCase("coers = 2", "there is no setting 'coers'; did you mean 'cores'?")]
    [TestCase("region = 'east'", "region is only for a node of a cluster")]
    [TestCase("issuer = 'batch'", "an issuer is set, but no oracle")]
    [TestCase("memory.limit = 2", "there is no setting 'memory.limit'")]
    [TestCase("cores = 0", "bad value '0' for cores")]
    [TestCase("cores = [2]", "bad value for cores")]
    [TestCase("memory = 2GB", "not valid TOML")]
    [TestCase("shards = 2", "not valid TOML")]
    [TestCase("[server]", "there are no sections")]
    [TestCase("data = \"données\"", "this is not Unicode text")]
    public void A_mistake_is_named_with_its_line(string line, string message) =>
        Assert.That(
            () => Read(Encoding.Latin1.GetBytes($"# Zürich\r\nshards = 1\r\n{line}\r\n")),
            Throws.TypeOf<NodeException>().With.Message.Contains($"node.toml, line 3: {message}"));

    [TestCase("cores\u00A0= 2", "the line has a no-break space")]
    [TestCase("memory = “2GB”", "the line has curly quotes")]
    public void A_pasted_character_that_looks_right_is_named(string line, string hint) =>
        Assert.That(() => Read(Encoding.UTF8.GetBytes(line)), Throws.TypeOf<NodeException>().With.Message.Contains(hint));

    [TestCase("0::/a/b", "a/memory.max", "1000", 1000)]
    [TestCase("0::/a/b", "a/b/memory.max", "max", 4096)]
    [TestCase("0::/a/b", "a/b/memory.high", "1500", 1500)]
    [TestCase("0::/a/b", "a/memory.high", "1500", 1500)]
    [TestCase("0::/", "memory.max", "2000", 2000)]
    [TestCase("4:memory:/docker/x", "memory/memory.limit_in_bytes", "3000", 3000)]
    [TestCase("4:memory:/", "memory/memory.limit_in_bytes", "9223372036854771712", 4096)]
    public void Memory_is_the_least_that_the_host_and_any_cgroup_allow(string membership, string file, string limit, long allowed)
    {
        Write("proc/meminfo", "MemTotal:       4 kB\nMemFree:        1 kB\n"u8);
        Write("proc/self/cgroup", Encoding.ASCII.GetBytes(membership + "\n"));
        Write($"sys/fs/cgroup/{file}", Encoding.ASCII.GetBytes(limit + "\n"));

        Assert.That(HostMemory.AllowedBytes(_folder.FullName), Is.EqualTo(allowed));
    }

    private static NodeSettings Apply(string name, string text) =>
        NodeFile.All.Single(setting => setting.Name == name).Apply(new NodeSettings(), text);

    private NodeSettings Read(byte[] bytes) => NodeFile.Read(Write("node.toml", bytes));

    private string Write(string name, ReadOnlySpan<byte> bytes)
    {
        var path = Path.Combine(_folder.FullName, name);
        Directory.CreateDirectory(Path.GetDirectoryName(path)!);
        File.WriteAllBytes(path, bytes);
        return path;
    }
}
