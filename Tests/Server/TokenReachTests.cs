using K2Fast.Client;
using K2Fast.Engine;
using K2Fast.Server;
using K2Fast.Sessions;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

/// <summary>Every kind of call, by a token to read and write <c>own/</c>, read <c>seen/</c> and write <c>drop/</c>.</summary>
internal sealed class TokenReachTests
{
    private static readonly string[] Prefixes = ["drop/", "other/", "own/", "seen/"];

    private DirectoryInfo _folder;
    private TestNode _node;
    private K2Client _app, _root;

    [SetUp]
    public async Task StartAsync()
    {
        _folder = Directory.CreateTempSubdirectory("k2fast-test-");
        var file = Path.Join(_folder.FullName, "tokens.toml");
        var root = Token.Draw("root", [([], Rights.Admin)]);
        var app = Token.Draw("app", [
            ([.. "own/"u8], Rights.Read), ([.. "own/"u8], Rights.Write),
            ([.. "seen/"u8], Rights.Read), ([.. "drop/"u8], Rights.Write)]);
        await File.WriteAllBytesAsync(file, TokenFile.Format([root.Token, app.Token]));
        _node = new TestNode(node => node with { TokenFile = file });
        (_app, _root) = (await ConnectAsync(app.Secret), await ConnectAsync(root.Secret));
        foreach (var prefix in Prefixes)
            await _root.PutAsync($"{prefix}k", "1");

        Task<K2Client> ConnectAsync(string secret) =>
            K2Client.ConnectAsync(_node.Address, new K2ClientOptions { Token = secret, Deadline = K2FastProcess.Timeout });
    }

    [TearDown]
    public async Task StopAsync()
    {
        await _app.DisposeAsync();
        await _root.DisposeAsync();
        _node.Dispose();
        _folder.Delete(recursive: true);
    }

    [Test]
    public async Task Whatever_tells_of_a_value_needs_the_right_to_read()
    {
        Func<string, Task>[] reads =
        [
            prefix => _app.GetAsync($"{prefix}k").AsTask(),
            prefix => _app.GetAsync($"{prefix}k", ReadOptions.Replica).AsTask(),
            prefix => _app.GetManyAsync(["own/k", $"{prefix}k"]).AsTask(),
            prefix => _app.ReadAsync(transaction => transaction.GetAsync($"{prefix}k").AsTask()),
            prefix => _app.ScanAsync(KeyRange.Prefix(prefix)).ToListAsync().AsTask(),
            prefix => _app.ScanKeysAsync(KeyRange.Prefix(prefix)).ToListAsync().AsTask(),
            prefix => _app.CountAsync(KeyRange.Prefix(prefix)).AsTask(),
            prefix => _app.ExecuteAsync(new Batch().IfEqual($"{prefix}k", "1").Put("own/k", "1")).AsTask(),
            prefix => _app.ExecuteAsync(new Batch().IfAbsent($"{prefix}k").Put("own/k", "1")).AsTask(),
        ];

        foreach (var read in reads)
            Assert.That(await ReachOfAsync(read), Is.EqualTo("own/ seen/"));
    }

    [Test]
    public async Task Whatever_reads_and_writes_needs_both_rights()
    {
        Func<string, Task>[] changes =
        [
            prefix => _app.AddAsync($"{prefix}k", 1).AsTask(),
            prefix => _app.RunAsync(transaction => transaction.GetForUpdateAsync($"{prefix}k").AsTask()),
            prefix => _app.DeleteRangeAsync(KeyRange.Prefix(prefix)).AsTask(),
        ];

        foreach (var change in changes)
            Assert.That(await ReachOfAsync(change), Is.EqualTo("own/"));
        Assert.That(await ReadAllAsync(), Is.EqualTo("drop/k=1 other/k=1 seen/k=1"));
    }

    [Test]
    public async Task A_write_needs_its_right_in_either_branch_of_a_batch()
    {
        Func<string, Task>[] writes =
        [
            prefix => _app.ExecuteAsync(new Batch().IfPresent("seen/k").Delete($"{prefix}k")).AsTask(),
            prefix => _app.ExecuteAsync(new Batch().IfAbsent("seen/k").Get("own/k").Else().Put($"{prefix}k", "2")).AsTask(),
        ];

        foreach (var write in writes)
            Assert.That(await ReachOfAsync(write), Is.EqualTo("drop/ own/"));
        Assert.That(await ReadAllAsync(), Is.EqualTo("drop/k=2 other/k=1 own/k=2 seen/k=1"));
    }

    [TestCase("own/", "own0", true)]
    [TestCase("own/a", "own/z", true)]
    [TestCase("own", "own0", false)]
    [TestCase("own/", "own00", false)]
    [TestCase("own/", "seen0", false)]
    [TestCase("own/", "", false)]
    [TestCase("", "own0", false)]
    public async Task A_range_must_lie_within_one_prefix(string from, string to, bool isAllowed)
    {
        var range = new KeyRange(from, to);

        Assert.That(await IsAllowedAsync(_app.ScanAsync(range).ToListAsync().AsTask()), Is.EqualTo(isAllowed));
        Assert.That(await IsAllowedAsync(_app.CountAsync(range).AsTask()), Is.EqualTo(isAllowed));
        Assert.That(await IsAllowedAsync(_app.DeleteRangeAsync(range).AsTask()), Is.EqualTo(isAllowed));
        Assert.That(await _root.GetAsync("own/k") is null, Is.EqualTo(isAllowed));
    }

    private static async Task<bool> IsAllowedAsync(Task call)
    {
        try
        {
            await call;
            return true;
        }
        catch (K2Exception refusal) when (refusal.Code == ErrorCode.Denied)
        {
            return false;
        }
    }

    /// <summary>The prefixes on which the call is allowed.</summary>
    private static async Task<string> ReachOfAsync(Func<string, Task> call)
    {
        var reach = new List<string>();
        foreach (var prefix in Prefixes)
        {
            if (await IsAllowedAsync(call(prefix)))
                reach.Add(prefix);
        }

        return string.Join(' ', reach);
    }

    private async Task<string> ReadAllAsync() =>
        string.Join(' ', await _root.ScanAsync(KeyRange.All).Select(row => $"{row.Key}={row.Value}").ToListAsync());
}
