using System.Diagnostics;

namespace K2Fast.Perf;

/// <summary>Finds, installs and runs other programs.</summary>
internal static class Programs
{
    /// <summary>
    /// Looks on the path, and then in <paramref name="otherFolders"/>. As root it installs the Debian package if it must.
    /// </summary>
    public static async Task<string> FindAsync(string name, string package, Func<IEnumerable<string>>? otherFolders = null)
    {
        if (Look(name, otherFolders) is null && Environment.IsPrivilegedProcess && Look("apt-get", null) is { } apt)
        {
            Report.Progress($"installing {package}");
            await RunAsync(new ProcessStartInfo(apt, ["update"]));
            await RunAsync(new ProcessStartInfo(apt, ["install", "--yes", "--no-install-recommends", package])
            {
                Environment = { ["DEBIAN_FRONTEND"] = "noninteractive" },
            });
        }

        return Look(name, otherFolders) ?? throw new BenchmarkException($"{name} was not found: install the package {package}");
    }

    /// <summary>Runs a program to its end, and returns what it printed.</summary>
    public static async Task<string> RunAsync(ProcessStartInfo start, CancellationToken cancellation = default)
    {
        using var process = Start(start);
        using var stopping = cancellation.Register(process.Kill);
        var printed = await Task.WhenAll(
            process.StandardOutput.ReadToEndAsync(cancellation), process.StandardError.ReadToEndAsync(cancellation));
        await process.WaitForExitAsync(cancellation);
        return process.ExitCode == 0 ? printed[0] : throw FailureOf(process, printed[1]);
    }

    public static BenchmarkException FailureOf(Process ended, string lastWords) =>
        new($"{Path.GetFileName(ended.StartInfo.FileName)} ended with status {ended.ExitCode}:\n{lastWords}");

    public static Process Start(ProcessStartInfo start)
    {
        start.RedirectStandardOutput = true;
        start.RedirectStandardError = true;
        return Process.Start(start) ?? throw new BenchmarkException($"{start.FileName} did not start");
    }

    private static string? Look(string name, Func<IEnumerable<string>>? otherFolders) =>
        (Environment.GetEnvironmentVariable("PATH") ?? "").Split(':', StringSplitOptions.RemoveEmptyEntries)
        .Concat(otherFolders?.Invoke() ?? [])
        .Select(folder => Path.Combine(folder, name))
        .FirstOrDefault(File.Exists);
}
