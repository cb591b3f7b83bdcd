using System.Diagnostics;
using System.Net;
using K2Fast.Tests.Resp;
using K2Fast.Tests.Support;
using StackExchange.Redis;

namespace K2Fast.Tests.Cli.Migration;

/// <summary>A real Redis on a free loopback port, with a temporary folder, and a client of it. All outlive restarts.</summary>
internal sealed class RedisProcess : IAsyncDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("k2fast-redis-");
    private readonly string[] _flags;
    private Process _process = null!;
    private ConnectionMultiplexer _client = null!;

    private RedisProcess(string[] flags) => _flags = flags;

    public int Port { get; } = FreePort();

    public string Address => $"127.0.0.1:{Port}";

    public string Url => $"redis://{Address}";

    public static int FreePort() => IPEndPoint.Parse(ServerProcess.FreeAddress()).Port;

    public static async Task<RedisProcess> StartNewAsync(params string[] flags)
    {
        var redis = new RedisProcess(flags);
        await redis.StartAsync();
        return redis;
    }

    public async Task StartAsync()
    {
        string[] arguments = ["--bind", "127.0.0.1", "--port", $"{Port}", "--dir", _folder.FullName, "--save", "", .. _flags];
        var program = RealRedis.PathOf("redis-server");
        _process = Process.Start(new ProcessStartInfo(program, arguments) { RedirectStandardOutput = true })!;
        string? line;
        do
            line = await _process.StandardOutput.ReadLineAsync() ?? throw new InvalidOperationException("Redis did not start");
        while (!line.Contains("Ready to accept", StringComparison.Ordinal));

        var patience = (int)K2FastProcess.Timeout.TotalMilliseconds;
        _client = await ConnectionMultiplexer.ConnectAsync(
            $"{Address},allowAdmin=true,tieBreaker=,configChannel=,connectTimeout={patience},asyncTimeout={patience}");
    }

    public Task<RedisResult> RunAsync(string command, params object[] arguments) => RunInAsync(0, command, arguments);

    public Task<RedisResult> RunInAsync(int database, string command, params object[] arguments) =>
        _client.GetServer(Address).ExecuteAsync(database, command, arguments);

    /// <summary>Sets k0, k1 and so on, each to its number.</summary>
    public Task FillAsync(int keys) =>
        RunAsync("MSET", [.. Enumerable.Range(0, keys).SelectMany(number => (object[])[$"k{number}", number])]);

    public async Task KillAsync()
    {
        await _client.DisposeAsync();
        _process.Kill();
        await _process.WaitForExitAsync();
    }

    public async ValueTask DisposeAsync()
    {
        await KillAsync();
        _process.Dispose();
        _folder.Delete(recursive: true);
    }
}
