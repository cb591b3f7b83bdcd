using System.Diagnostics;
using System.Text.Json;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli;

/// <summary>A real <c>k2fast watch</c>, whose output is read only when the test asks for a line.</summary>
internal sealed class WatchProcess(string server, params string[] arguments) : IDisposable
{
    public Process Process { get; } = K2FastProcess.Start(["watch", .. arguments], server);

    public async Task<string> LineAsync() =>
        await Process.StandardOutput.ReadLineAsync().WaitAsync(K2FastProcess.Timeout)
        ?? throw new EndOfStreamException($"The watch ended: {await Process.StandardError.ReadToEndAsync()}");

    /// <summary>The next line of JSON that is not a mark of progress.</summary>
    public async Task<string> ChangesAsync()
    {
        var waited = Stopwatch.StartNew();
        while (waited.Elapsed < K2FastProcess.Timeout)
        {
            if (await LineAsync() is var line && JsonElement.Parse(line).GetProperty("changes").GetArrayLength() > 0)
                return line;
        }

        throw new TimeoutException("The watch printed only progress.");
    }

    public async Task<(int ExitCode, string Error)> EndAsync()
    {
        await Process.WaitForExitAsync().WaitAsync(K2FastProcess.Timeout);
        return (Process.ExitCode, await Process.StandardError.ReadToEndAsync());
    }

    public void Dispose()
    {
        Process.Kill();
        Process.Dispose();
    }
}
