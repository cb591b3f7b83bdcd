using System.Diagnostics;
using System.Text.Json;

namespace K2Fast.Perf;

/// <summary>The server CPU that a commit takes in this build and in another, in short pairs of rounds.</summary>
internal sealed class BuildsBenchmark(Disk disk, Schedule schedule, Report report, CancellationToken cancellation)
{
    public async Task RunAsync(string otherProgram, string workload)
    {
        if (!File.Exists(otherProgram))
            throw new BenchmarkException($"there is no program at {otherProgram}");

        await using var other = new Build("other", Path.GetFullPath(otherProgram), disk, cancellation);
        await other.StartAsync(workload, schedule.Compile);
        await using var ours = new Build("this", K2FastServer.Program, disk, cancellation);
        await ours.StartAsync(workload, schedule.Compile);

        // A server that wakes must first collect what aged while it was frozen. Taking strict turns freezes both for as long.
        foreach (var build in Enumerable.Repeat<Build[]>([other, ours], schedule.Rounds).SelectMany(pair => pair))
        {
            build.Rounds.Add(await build.RunAsync(schedule.Round));
            Report.Progress($"{build.Name}: {build.Rounds[^1].PerSecond:N0}/s, {build.Rounds[^1].CpuUs:N2} µs each");
        }

        var row = RowOf(ours);
        Spread.OfRatios(ours.Rounds, other.Rounds, round => round.PerSecond).AddTo(row, "throughput_ratio");
        Spread.OfRatios(ours.Rounds, other.Rounds, round => round.CpuUs).AddTo(row, "server_cpu_ratio");
        report.Print(RowOf(other), row);

        Row RowOf(Build build) => new()
        {
            ["workload"] = workload,
            ["system"] = build.Name,
            ["per_second"] = Spread.Of(build.Rounds.Select(round => round.PerSecond)).Median,
            ["server_cpu_us"] = Spread.Of(build.Rounds.Select(round => round.CpuUs)).Median,
        };
    }

    private readonly record struct Round(double PerSecond, double CpuUs);

    /// <summary>
    /// A server with its own <c>bench</c> and <c>status</c>, since builds may differ on the wire. Between rounds it is frozen.
    /// </summary>
    private sealed class Build(string name, string program, Disk disk, CancellationToken cancellation) : IAsyncDisposable
    {
        private const string Listening = "listening on ";

        /// <summary>For what a frozen driver had already sent.</summary>
        private static readonly TimeSpan TimeToFinish = TimeSpan.FromMilliseconds(50);

        private readonly string _folder = disk.CreateFolder(name);
        private ServerProcess? _server;
        private ServerProcess? _driver;
        private string _address = "";
        private long _commits;

        public string Name => name;

        public List<Round> Rounds { get; } = [];

        public async Task StartAsync(string workload, TimeSpan warmUp)
        {
            _server = new ServerProcess(
                new ProcessStartInfo(program, ["serve", "--data", _folder, "--listen", "127.0.0.1:0", "--shards", "2"]),
                Signal.Terminate,
                line => line.Contains(Listening, StringComparison.Ordinal));
            _address = (await _server.ReadyAsync(cancellation)).Split(Listening)[1].Split(' ')[0];
            _driver = new ServerProcess(
                new ProcessStartInfo(program, ["bench", workload, "--duration", "1h", "--server", _address]), Signal.Kill);
            await RunAsync(warmUp);
        }

        public async Task<Round> RunAsync(TimeSpan duration)
        {
            var (cpuBefore, commitsBefore) = (_server!.CpuTime, _commits);
            _server.SendToAll(Signal.Continue);
            _driver!.SendToAll(Signal.Continue);
            var clock = Stopwatch.StartNew();
            await Task.Delay(duration, cancellation);
            _driver.SendToAll(Signal.Stop);
            var elapsed = clock.Elapsed;
            await Task.Delay(TimeToFinish, cancellation);
            _server.ThrowIfEnded();
            _driver.ThrowIfEnded();

            // The CPU is read last, since the server goes on with its background work while it is asked.
            var status = new ProcessStartInfo(program, ["status", "--json", "--server", _address]);
            using var answer = JsonDocument.Parse(await Programs.RunAsync(status, cancellation));
            var cores = answer.RootElement.GetProperty("cores");
            _commits = cores.EnumerateArray().Sum(core => core.GetProperty("commits").GetInt64());
            _server.SendToAll(Signal.Stop);
            Posix.WriteOutDirtyPages();

            double commits = _commits - commitsBefore;
            return new Round(commits / elapsed.TotalSeconds, (_server.CpuTime - cpuBefore).TotalMicroseconds / commits);
        }

        public async ValueTask DisposeAsync()
        {
            foreach (var process in new[] { _driver, _server }.OfType<ServerProcess>())
                await process.DisposeAsync();
            Directory.Delete(_folder, recursive: true);
        }
    }
}
