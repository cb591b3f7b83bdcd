using System.Diagnostics;
using System.Globalization;
using System.Text;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Redis, flushing its append-only file before every reply.</summary>
internal sealed class RedisServer(Disk disk) : RespServer(Kind, disk)
{
    public const string Kind = "redis";

    /// <summary>WATCH belongs to a connection, so transfers cannot be pipelined.</summary>
    public override IReadOnlyList<Concurrency> Candidates(string workload) => workload == Workload.Bank
        ? [new(8), new(16), new(32), new(64), new(128), new(256)]
        : [new(16, 16), new(64, 16), new(4, 64), new(16, 64), new(4, 256), new(16, 256), new(4, 1024)];

    /// <summary>Lets it finish rewriting its file, which it decides on ten times a second.</summary>
    public override async Task SettleAsync(CancellationToken cancellation)
    {
        using var connection = new RespConnection(Endpoint);
        string state;
        do
        {
            await Task.Delay(TimeSpan.FromSeconds(1), cancellation);
            await connection.Command("INFO"u8, 1).Argument("persistence"u8).Send();
            state = Encoding.UTF8.GetString(connection.ReadValue().Span);
        }
        while (state.Contains("aof_rewrite_in_progress:1") || state.Contains("aof_rewrite_scheduled:1"));
    }

    /// <summary>Gets a second by Redis's own load generator, which shows whether our driver holds Redis back.</summary>
    public async Task<double> RunRedisBenchmarkAsync(Concurrency concurrency, int keys, long gets, CancellationToken cancellation)
    {
        var program = await Programs.FindAsync("redis-benchmark", "redis-tools");
        var arguments = $"-h {Endpoint.Address} -p {Endpoint.Port} -t get -r {keys} -n {gets} --csv " +
            $"-c {concurrency.Clients} -P {concurrency.Depth}";
        var csv = await Programs.RunAsync(new ProcessStartInfo(program, arguments), cancellation);
        return double.Parse(csv.Trim().Split('\n')[^1].Split(',')[1].Trim('"'), CultureInfo.InvariantCulture);
    }

    protected override async Task<ProcessStartInfo> PrepareAsync(CancellationToken cancellation) => new(
        await Programs.FindAsync("redis-server", "redis-server"),
        [
            "--bind", $"{Endpoint.Address}", "--port", $"{Endpoint.Port}", "--dir", Folder,
            "--appendonly", "yes", "--appendfsync", "always", "--save", "",
        ]);
}
