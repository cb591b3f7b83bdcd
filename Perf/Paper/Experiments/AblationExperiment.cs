namespace K2Fast.Perf.Paper;

/// <summary>
/// What each of K2's three optimizations is worth on TPC-C. The product has no switches for them, so the steps rise to it from
/// MVTO-HLC, which has all but the last.
/// </summary>
internal sealed class AblationExperiment(Laboratory lab, TpccSweeps tpcc)
{
    private static readonly Step[] Steps =
    [
        new("none", "tpcc none", Hybrid("none", hasVersionedReads: false), Contender.Hybrid),
        new("+ multi-version reads", "tpcc reads-only", Hybrid("reads only", hasVersionedReads: true), Contender.Hybrid),
        new("+ background finalization", "tpcc", Contender.Hybrid, Contender.Hybrid),
        new("+ multi-version writes", "tpcc", Contender.K2, Contender.K2),
        new("two-phase locking", "tpcc", Contender.Locking, Contender.Locking),
    ];

    public void Run()
    {
        var sweeps = tpcc.Of(Steps.Select(step => step.Contender), tpcc.Usual);
        var table = new Table("step", "built on", "peak commits a second", "over the first step", "New-Order p90 alone, ms");
        List<Row> rows = [];
        foreach (var (step, sweep) in Steps.Zip(sweeps))
        {
            rows.Add(sweep.ToRow(step.Workload, step.Base.Name));
            rows[^1]["ratio_to_none"] = sweep.Peak / sweeps[0].Peak;
            table.Add(step.Name, $"`{step.Base.Name}`", sweep.Peak, sweep.Peak / sweeps[0].Peak, sweep.Runs[0].NewOrderP90);
        }

        lab.Report.Print(rows);
        lab.Page.Fill("ablation", table);
        var curves = Steps.Zip(sweeps, (step, sweep) =>
            Curve.Of(step.Name, sweep.Runs, run => run.ClientsPerWarehouse, run => run.Point.PerSecond));
        lab.Page.Draw("ablation", new Chart("TPC-C, step by step", "clients a warehouse", "commits a second", [.. curves]));
    }

    private static Contender Hybrid(string name, bool hasVersionedReads) =>
        new(name, world => BaselineCluster.Hybrid(world, hasVersionedReads, finalizesInBackground: false));

    private sealed record Step(string Name, string Workload, Contender Contender, Contender Base);
}
