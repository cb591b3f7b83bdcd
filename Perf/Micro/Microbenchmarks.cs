using System.CommandLine;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Loggers;
using BenchmarkDotNet.Reports;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using Perfolizer.Horology;

namespace K2Fast.Perf;

/// <summary>The innermost routines, timed in this process. BenchmarkDotNet needs their classes public and unsealed.</summary>
internal static class Microbenchmarks
{
    private static readonly OrderedDictionary<string, Type[]> Parts = new()
    {
        ["index"] = [typeof(NodeSearch), typeof(IndexSearch)],
        ["checksum"] = [typeof(Checksum)],
        ["codec"] = [typeof(Codec)],
        ["rings"] = [typeof(Rings)],
    };

    public static Command Command()
    {
        var parts = Commands.Names("--parts", "The parts to run", Parts.Keys);
        var command = new Command("micro", "Time the index search, checksum, codec and rings") { parts };
        return Commands.Running(command, (given, disk, report, cancellation) =>
        {
            // The warm-up is as long as the measurement, since the JIT optimizes a routine only once it has run a while.
            var job = Job.Default
                .WithToolchain(InProcessEmitToolchain.DontLogOutput)
                .WithIterationTime(TimeInterval.FromMilliseconds(given.GetValue(Commands.Quick) ? 100 : 250))
                .WithWarmupCount(7)
                .WithIterationCount(7)
                .WithEvaluateOverhead(false);
            var folder = disk.CreateFolder("micro");
            var config = ManualConfig.CreateEmpty().AddJob(job).AddLogger(NullLogger.Instance).WithArtifactsPath(folder);
            try
            {
                report.List([.. given.GetRequiredValue(parts).SelectMany(part => Parts[part]).SelectMany(Run)]);
                return Task.CompletedTask;
            }
            finally
            {
                Directory.Delete(folder, recursive: true);
            }

            IEnumerable<Row> Run(Type type)
            {
                cancellation.ThrowIfCancellationRequested();
                Report.Progress($"timing {type.Name}");
                var summary = BenchmarkRunner.Run(type, config);
                return summary.HasCriticalValidationErrors
                    ? throw new BenchmarkException(summary.ValidationErrors[0].Message)
                    : summary.Reports.Select(RowOf);
            }
        });
    }

    private static Row RowOf(BenchmarkReport result)
    {
        var routine = result.BenchmarkCase;
        var name = $"{routine.Descriptor.Type.Name}.{routine.Descriptor.WorkloadMethod.Name}";
        var times = result.ResultStatistics ?? throw new BenchmarkException($"{name} failed");
        var row = new Row { ["routine"] = name, ["size"] = routine.Parameters.Items.SingleOrDefault()?.Value };
        new Spread(times.Median, times.Min, times.Max).AddTo(row, "ns");
        return row;
    }
}
