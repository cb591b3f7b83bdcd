using System.Diagnostics;
using K2Fast.Server;

namespace K2Fast.Cli.Demo;

/// <summary>A program that cannot outlive this one, and whose output is added to a file.</summary>
internal sealed class ChildProcess : IDisposable
{
    private const int Continue = 18, Terminate = 15;

    private readonly Process _process;
    private readonly StreamWriter _log;
    private readonly TaskCompletionSource _listening = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private volatile string _lastLine = "";

    /// <summary>The kernel kills the child when the thread that calls this ends, so that thread must be one that lasts.</summary>
    public ChildProcess(string name, string logPath, string[] command)
    {
        (Name, LogPath) = (name, logPath);

        // With a session of its own it does not get the terminal's Ctrl-C, and so can be stopped in the right order.
        var start = new ProcessStartInfo("setpriv", ["--pdeathsig", "KILL", "--", "setsid", "--", .. command])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };

        // A child's settings are the demo's alone. Before 3.5, etcd refuses arm64 unless told otherwise.
        foreach (var variable in start.Environment.Keys.Where(IsSetting).ToList())
            start.Environment.Remove(variable);
        start.Environment["ETCD_UNSUPPORTED_ARCH"] = "arm64";

        _log = new StreamWriter(new FileStream(logPath, FileMode.Append, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0));
        _process = Process.Start(start)!;
        Ended = Task.WhenAll(
            RecordAsync(_process.StandardOutput), RecordAsync(_process.StandardError), _process.WaitForExitAsync());
    }

    public string Name { get; }

    public string LogPath { get; }

    public int Id => _process.Id;

    /// <summary>Completes once a node or an oracle has said that it serves.</summary>
    public Task Listening => _listening.Task;

    public Task Ended { get; }

    /// <summary>Once it has ended.</summary>
    public string Epitaph => $"{Name} ended with exit code {_process.ExitCode}; the last line of {LogPath} is: {_lastLine}";

    /// <summary>Asks them all to stop, frozen ones too, and waits for that no longer than <paramref name="timeout"/>.</summary>
    public static void Stop(IReadOnlyList<ChildProcess> children, TimeSpan timeout)
    {
        foreach (var child in children.Where(child => !child._process.HasExited))
        {
            _ = Unix.Signal(child.Id, Terminate);
            _ = Unix.Signal(child.Id, Continue);
        }

        Task.WaitAll([.. children.Select(child => child.Ended)], timeout);
    }

    public void Dispose()
    {
        _process.Kill();
        Ended.Wait();
        _process.Dispose();
        _log.Dispose();
    }

    private static bool IsSetting(string variable) =>
        variable.StartsWith("ETCD_", StringComparison.Ordinal)
        || variable.StartsWith(EnvironmentSettings.Prefix, StringComparison.Ordinal);

    private async Task RecordAsync(StreamReader output)
    {
        while (await output.ReadLineAsync() is { } line)
        {
            _lastLine = line;
            if (line.Contains("listening on ", StringComparison.Ordinal))
                _listening.TrySetResult();
            try
            {
                lock (_log)
                {
                    _log.WriteLine(line);
                    _log.Flush();
                }
            }
            catch (IOException)
            {
                // On a full disk the line is lost, but the child must not be left blocked on its pipe.
            }
        }
    }
}
