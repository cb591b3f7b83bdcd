using System.Diagnostics;
using System.Net;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Resp;

/// <summary>A real Redis on loopback that keeps nothing, and its tools, as Tests/Resp/require installs them.</summary>
internal sealed class RealRedis : IDisposable
{
    private readonly Process _process;

    public RealRedis()
    {
        string[] arguments = ["--bind", "127.0.0.1", "--port", $"{Address.Port}", "--save", "", "--databases", "1"];
        _process = Process.Start(new ProcessStartInfo(PathOf("redis-server"), arguments) { RedirectStandardOutput = true })!;
        string? line;
        do
            line = _process.StandardOutput.ReadLine() ?? throw new InvalidOperationException("redis-server did not start");
        while (!line.Contains("Ready to accept", StringComparison.Ordinal));
    }

    public static string Artifacts { get; } = Path.GetFullPath(Path.Join(AppContext.BaseDirectory, "../../../../artifacts"));

    public IPEndPoint Address { get; } = IPEndPoint.Parse(ServerProcess.FreeAddress());

    public static string PathOf(string program)
    {
        var folder = Path.GetDirectoryName(Environment.GetEnvironmentVariable("REDIS"));
        var path = Path.Join(string.IsNullOrEmpty(folder) ? Path.Join(Artifacts, "redis/bin") : folder, program);
        Assert.That(path, Does.Exist, "run Tests/Resp/require");
        return path;
    }

    public void Dispose()
    {
        _process.Kill();
        _process.WaitForExit();
        _process.Dispose();
    }
}
