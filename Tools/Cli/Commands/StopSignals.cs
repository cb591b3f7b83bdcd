using System.Diagnostics;
using System.Runtime.InteropServices;
using K2Fast.Cli.Output;

namespace K2Fast.Cli.Commands;

/// <summary>
/// Turns the first SIGINT or SIGTERM into a cancellation, so that a command can tidy up. A second one ends the process, and so
/// does taking too long, or being stuck on output that nobody reads. The parser library's own handling starts only once a command
/// has reached its first await.
/// </summary>
internal sealed class StopSignals : IDisposable
{
    private static readonly TimeSpan TimeToStop = TimeSpan.FromSeconds(30);
    private static readonly TimeSpan TimeToWrite = TimeSpan.FromSeconds(1);

    private readonly CancellationTokenSource _stop = new();
    private readonly PosixSignalRegistration[] _registrations;

    public StopSignals() => _registrations =
    [
        PosixSignalRegistration.Create(PosixSignal.SIGINT, OnSignal),
        PosixSignalRegistration.Create(PosixSignal.SIGTERM, OnSignal),
    ];

    public CancellationToken Token => _stop.Token;

    public void Dispose()
    {
        foreach (var registration in _registrations)
            registration.Dispose();
    }

    private void OnSignal(PosixSignalContext signal)
    {
        signal.Cancel = !_stop.IsCancellationRequested;
        _ = _stop.CancelAsync();
        _ = ExitLaterAsync();
    }

    private static async Task ExitLaterAsync()
    {
        var waited = Stopwatch.StartNew();
        do
        {
            await Task.Delay(TimeToWrite);
        }
        while (waited.Elapsed < TimeToStop && StandardOutput.TimeBlocked < TimeToWrite);
        Environment.Exit(ExitCode.Failed);
    }
}
