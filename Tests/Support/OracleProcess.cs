using System.Diagnostics;
using System.Text;

namespace K2Fast.Tests.Support;

/// <summary>A real <c>k2fast oracle</c> on a loopback port that outlives restarts.</summary>
internal sealed class OracleProcess : IAsyncDisposable
{
    private readonly StringBuilder _output = new();
    private Process? _process;
    private Task _recorded = Task.CompletedTask;

    /// <summary>Starts nothing. With no flags, the source is this host's clock.</summary>
    public OracleProcess(params string[] flags) => Flags = flags is [] ? ["--source", "host"] : flags;

    /// <summary>Its port is 0 until the first start.</summary>
    public string Address { get; private set; } = "127.0.0.1:0";

    /// <summary>What the next start adds to <c>oracle --listen …</c>.</summary>
    public string[] Flags { get; set; }

    public int ProcessId => _process!.Id;

    /// <summary>Standard output and standard error of every run so far.</summary>
    public string Output
    {
        get
        {
            lock (_output)
                return _output.ToString();
        }
    }

    public static async Task<OracleProcess> StartNewAsync(params string[] flags)
    {
        var oracle = new OracleProcess(flags);
        try
        {
            await oracle.StartAsync();
            return oracle;
        }
        catch
        {
            await oracle.DisposeAsync();
            throw;
        }
    }

    /// <summary>Returns once the oracle says that it listens. By then a fit source is being served.</summary>
    public async Task StartAsync()
    {
        _process?.Dispose();
        _process = K2FastProcess.Start(["oracle", "--listen", Address, .. Flags]);
        (Address, _recorded) = await _process.ListeningAsync(_output);
    }

    /// <summary>Sends a signal by name, such as STOP or CONT.</summary>
    public Task SignalAsync(string signal) => _process!.SignalAsync(signal);

    /// <summary>Sends SIGKILL.</summary>
    public async Task KillAsync()
    {
        _process!.Kill();
        await _process.WaitForExitAsync();
    }

    /// <summary>Sends SIGTERM, and returns the exit code once <see cref="Output"/> is whole.</summary>
    public async Task<int> StopAsync()
    {
        await SignalAsync("TERM");
        await Task.WhenAll(_process!.WaitForExitAsync(), _recorded).WaitAsync(K2FastProcess.Timeout);
        return _process.ExitCode;
    }

    public async ValueTask DisposeAsync()
    {
        if (_process is not null)
            await KillAsync();
        _process?.Dispose();
    }
}
