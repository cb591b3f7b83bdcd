using K2Fast.Protocol;

namespace K2Fast.Perf.Paper;

/// <summary>K2 on YCSB-T as the cluster grows, with keys and clients in proportion to its shards.</summary>
internal sealed class ScaleExperiment(Laboratory lab)
{
    private const int KeysPerShard = 5000;
    private const double Skew = 0.5;

    public void Run()
    {
        // The largest go first, so that the small ones fill the other processors meanwhile.
        int[] sizes = lab.IsQuick ? [20, 10, 5] : [200, 100, 50, 20, 10, 5];
        var runs = lab.Each(sizes, Measure);
        runs.Reverse();

        var table = new Table(
            "shards", "clients", "commits a second", "for each shard", "p50, ms", "aborted", "messages a commit",
            "CPU a commit, µs");
        foreach (var (shards, point, _) in runs)
        {
            table.Add(
                shards, point.Callers, point.PerSecond, point.PerSecond / shards, point.Latency.Percentile(50),
                $"{point.AbortRate:0.0%}", point.MessagesPerCommit, point.CpuMicrosecondsPerCommit);
        }

        lab.Report.Print([.. runs.Select(run => run.Point.ToRow($"{run.Shards} shards", Contender.K2.Name, run.IsConsistent))]);
        lab.Page.Fill("scale", table);
        lab.Page.Draw(
            "scale",
            Against("YCSB-T throughput", "commits a second", point => point.PerSecond),
            Against("Messages between cores", "for each commit", point => point.MessagesPerCommit));

        Chart Against(string title, string unit, Func<Point, double> figure) =>
            new(title, "shards", unit, [Curve.Of(Contender.K2.Name, runs, run => run.Shards, run => figure(run.Point))]);
    }

    private (int Shards, Point Point, bool IsConsistent) Measure(int shards)
    {
        var ycsb = new SimulatedYcsb(Geography.Paper, shards * KeysPerShard, Skew, writePercent: 50);
        var world = lab.NewWorld(Geography.Paper, shards / Geography.Paper.Regions.Count);
        using var trial = new Trial(world, Contender.K2, ycsb, lab.Cancellation);
        var pace = new Pace(400 * Duration.Millisecond, 400 * Duration.Millisecond);
        var point = trial.Run(shards * YcsbExperiment.PaperClientsPerCore, pace);
        return (shards, point, lab.Note($"scale, {shards} shards", point, trial.Check()));
    }
}
