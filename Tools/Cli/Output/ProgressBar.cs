using Spectre.Console;

namespace K2Fast.Cli.Output;

/// <summary>Shows how far a long job has come, on standard error, and only if a person is watching that.</summary>
internal static class ProgressBar
{
    /// <summary>Runs <paramref name="work"/>, which reports how much it has done. The total may be unknown.</summary>
    public static Task<T> RunAsync<T>(string title, long? total, Func<Action<long>, Task<T>> work, bool isHidden = false) =>
        isHidden || Console.IsErrorRedirected ? work(_ => { }) : ShowAsync(title, total, work);

    private static Task<T> ShowAsync<T>(string title, long? total, Func<Action<long>, Task<T>> work) =>
        AnsiConsole.Create(new AnsiConsoleSettings { Out = new AnsiConsoleOutput(Console.Error) })
            .Progress()
            .AutoClear(true)
            .Columns(new TaskDescriptionColumn(), new ProgressBarColumn(), new PercentageColumn(), new ElapsedTimeColumn())
            .StartAsync(context =>
            {
                var bar = context.AddTask(title, maxValue: Math.Max(1, total ?? 0));
                bar.IsIndeterminate = total is null;
                return work(done => bar.Value = total is null ? 0 : done);
            });
}
