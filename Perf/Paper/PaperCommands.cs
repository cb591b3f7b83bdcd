using System.CommandLine;

namespace K2Fast.Perf.Paper;

/// <summary>The command line of the paper's evaluation.</summary>
internal static class PaperCommands
{
    private static readonly Option<bool> Write = new("--write") { Description = "Put the results in docs/paper.md" };

    private static readonly Experiment[] Experiments =
    [
        new("tpcc", "TPC-C against the number of clients", (lab, tpcc) => new TpccExperiment(lab, tpcc).Run()),
        new("increments", "TPC-C with and without increments", (lab, tpcc) => new IncrementsExperiment(lab, tpcc).Run()),
        new("ablation", "What each optimization is worth on TPC-C", (lab, tpcc) => new AblationExperiment(lab, tpcc).Run()),
        new("ycsb-t", "YCSB-T against skew and the share of writes", (lab, _) => new YcsbExperiment(lab).Run()),
        new("visibility", "How soon replicas show a commit", (lab, _) => new VisibilityExperiment(lab).Run()),
        new("scale", "YCSB-T on 5 to 200 shards", (lab, _) => new ScaleExperiment(lab).Run()),
    ];

    private delegate Task Job(Disk disk, bool isQuick, Report report, Page page, CancellationToken cancellation);

    public static Command Paper()
    {
        var paper = new Command("paper", "Repeat the paper's evaluation in simulated time, against its baselines");
        foreach (var experiment in Experiments)
        {
            paper.Add(Writing(experiment.Name, experiment.Description, (_, isQuick, report, page, cancellation) =>
                Task.Run(() => Simulate([experiment], isQuick, report, page, cancellation), cancellation)));
        }

        paper.Add(Writing("check", "Compare the simulator with real processes", CheckAsync));
        paper.Add(Writing("calibrate", "Measure the cost table on a real node; --write stores it", CalibrateAsync));
        paper.Add(Commands.Running(
            new Command("all", "Run every experiment and the check and, unless quick, rewrite docs/paper.md"),
            (given, disk, report, cancellation) => given.GetValue(Commands.Quick)
                ? RunAllAsync(disk, isQuick: true, report, new Page(project: null), cancellation)
                : RunAllAsync(disk, isQuick: false, report, Page.Find(), cancellation)));
        return paper;
    }

    private static Command Writing(string name, string description, Job job)
    {
        var command = new Command(name, description) { Write };
        command.Validators.Add(result =>
        {
            if (result.GetValue(Write) && result.GetValue(Commands.Quick))
                result.AddError("--write takes only a full run, so it cannot go with --quick");
        });
        return Commands.Running(command, (given, disk, report, cancellation) =>
        {
            var page = given.GetValue(Write) ? Page.Find() : new Page(project: null);
            return job(disk, given.GetValue(Commands.Quick), report, page, cancellation);
        });
    }

    private static async Task RunAllAsync(Disk disk, bool isQuick, Report report, Page page, CancellationToken cancellation)
    {
        await Task.Run(() => Simulate(Experiments, isQuick, report, page, cancellation), cancellation);
        await CheckAsync(disk, isQuick, report, page, cancellation);
    }

    private static void Simulate(Experiment[] chosen, bool isQuick, Report report, Page page, CancellationToken cancellation)
    {
        var lab = new Laboratory(Costs.Stored, isQuick, report, page, cancellation);
        var tpcc = new TpccSweeps(lab);
        page.Show(Costs.Stored);
        foreach (var experiment in chosen)
            experiment.Run(lab, tpcc);
    }

    private static Task CheckAsync(Disk disk, bool isQuick, Report report, Page page, CancellationToken cancellation) =>
        new RealityCheck(disk, isQuick, report, page, cancellation).RunAsync();

    private static async Task CalibrateAsync(Disk disk, bool isQuick, Report report, Page page, CancellationToken cancellation) =>
        page.Store(await new RealityCheck(disk, isQuick, report, page, cancellation).CalibrateAsync());

    private sealed record Experiment(string Name, string Description, Action<Laboratory, TpccSweeps> Run);
}
