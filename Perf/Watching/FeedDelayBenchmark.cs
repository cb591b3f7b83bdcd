using System.Buffers.Binary;
using System.Diagnostics;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The delay from a put to its event, in a feed and in etcd's watch, at a steady rate that both sustain.</summary>
internal sealed class FeedDelayBenchmark(Arena arena, int perSecond)
{
    public const int DefaultRate = 1000;

    private const int Callers = 256;
    private const double LeastShareOfRate = 0.9;

    private readonly KeySet _keys = new(KeySet.StandardPrefix, KeySet.StandardCount);

    public async Task RunAsync()
    {
        BenchedServer ours = await arena.StartAsync(K2FastServer.Kind), etcd = await arena.StartAsync(EtcdServer.Kind);
        BenchedServer[] servers = [ours, etcd];
        foreach (var server in servers)
            await RunRoundAsync(server, TimeSpan.Zero, arena.Schedule.Compile);

        var rounds = servers.ToDictionary(server => server, _ => new List<Round>());
        foreach (var server in arena.Schedule.InTurns(servers))
        {
            var round = await RunRoundAsync(server, arena.Schedule.WarmUp, arena.Schedule.Round);
            rounds[server].Add(round);
            Report.Progress($"delay on {server.Name}: p50 {round.FromSend.P50:N0} µs, p99 {round.FromSend.P99:N0} µs");
        }

        var rows = Array.ConvertAll(servers, server => RowOf(server, rounds[server]));
        Spread.OfRatios(rounds[ours], rounds[etcd], round => round.FromSend.P50).AddTo(rows[0], "p50_ratio_to_etcd");
        Spread.OfRatios(rounds[ours], rounds[etcd], round => round.FromSend.P99).AddTo(rows[0], "p99_ratio_to_etcd");
        arena.Report.Print(rows);
    }

    private Row RowOf(BenchedServer server, List<Round> rounds)
    {
        var row = new Row { ["workload"] = "delay", ["system"] = server.Name, ["per_second"] = Over(round => round.Rate).Median };
        if (Over(round => round.Rate).Median < LeastShareOfRate * perSecond)
            arena.Report.Fail($"{server.Name} did not sustain {perSecond:N0} puts a second: give a lower --rate");
        row["commit_p50_us"] = Over(round => round.Commit.P50).Median;
        row["commit_p99_us"] = Over(round => round.Commit.P99).Median;
        row["from_send_p50_us"] = Over(round => round.FromSend.P50).Median;
        Over(round => round.FromSend.P99).AddTo(row, "from_send_p99_us");
        row["from_ack_p50_us"] = Over(round => round.FromAck.P50).Median;
        Over(round => round.FromAck.P99).AddTo(row, "from_ack_p99_us");
        return row;

        Spread Over(Func<Round, double> figure) => Spread.Of(rounds.Select(figure));
    }

    /// <summary>Each value begins with the number of its put, by which the consumer notes when it saw it.</summary>
    private Task<Round> RunRoundAsync(BenchedServer server, TimeSpan warmUp, TimeSpan time) => server.AwakeAsync(
        async store =>
        {
            var puts = (int)Math.Round(perSecond * (warmUp + time).TotalSeconds);
            long[] sent = new long[puts], acknowledged = new long[puts], seen = new long[puts];
            var (writer, begun) = (IWatchable.Of(store), 0);
            await using var consumer = await Consumer.StartAsync(
                server, value => seen[BinaryPrimitives.ReadInt32LittleEndian(value.Span)] = Stopwatch.GetTimestamp(),
                arena.Cancellation);
            await new OpenLoop(perSecond, Callers, warmUp + time).RunAsync(PutAsync, (_, _) => { }, arena.Cancellation);
            await consumer.CatchUpAsync(puts, arena.Cancellation);

            var first = (int)(perSecond * warmUp.TotalSeconds);
            var rate = (puts - first) / Stopwatch.GetElapsedTime(sent[first], acknowledged.Max()).TotalSeconds;
            return new Round(rate, Between(sent, acknowledged), Between(sent, seen), Between(acknowledged, seen));

            Delays Between(long[] from, long[] to) => Delays.Of(from.Zip(to, (start, end) => end - start).Skip(first));

            async Task PutAsync(int caller, Turns turns, ulong seed)
            {
                var value = new byte[Values.Length];
                Values.Write(value, caller, seed);
                while (await turns.NextAsync())
                {
                    var number = Interlocked.Increment(ref begun) - 1;
                    BinaryPrimitives.WriteInt32LittleEndian(value, number);
                    sent[number] = Stopwatch.GetTimestamp();
                    await writer.PutAsync(_keys, number % _keys.Count, count: 1, value);
                    acknowledged[number] = Stopwatch.GetTimestamp();
                }
            }
        },
        arena.Cancellation);

    private sealed record Round(double Rate, Delays Commit, Delays FromSend, Delays FromAck);
}
