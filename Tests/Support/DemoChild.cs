using System.Diagnostics;
using System.Text;
using System.Text.Json.Nodes;

namespace K2Fast.Tests.Support;

/// <summary>A node, an oracle or the etcd of a <see cref="DemoProcess"/>.</summary>
/// <param name="command">The one that starts it again from its file.</param>
internal sealed class DemoChild(JsonNode description, string? command, string folder)
{
    private readonly StringBuilder _laterLog = new();
    private readonly string[] _commandLine = File.ReadAllText($"/proc/{description["pid"]}/cmdline").TrimEnd('\0').Split('\0');
    private Process _process = Process.GetProcessById((int)description["pid"]!);

    public string Name { get; } = (string?)description["name"] ?? "etcd";

    public string? Region { get; } = (string?)description["region"];

    /// <summary><c>HOST:PORT</c>. It outlives restarts.</summary>
    public string Address { get; } = (string)description["address"]!;

    public string? Config { get; } = (string?)description["config"];

    /// <summary>A node's status page.</summary>
    public string? HttpUrl { get; } = (string?)description["http"];

    public int ProcessId => _process.Id;

    public bool WasRestarted { get; private set; }

    /// <summary>One that has ended, but whose parent has not yet heard so, does not count.</summary>
    public bool IsRunning
    {
        get
        {
            try
            {
                return !_process.HasExited && (StatusLine("State") is not ['Z' or 'X', ..] || StatusLine("Threads") != "1");
            }
            catch (IOException)
            {
                return false;
            }
        }
    }

    /// <summary>The output of every run so far.</summary>
    public string Log
    {
        get
        {
            lock (_laterLog)
                return File.ReadAllText(Path.Join(folder, $"{Name}.log")) + _laterLog;
        }
    }

    /// <summary>Sends SIGKILL, and waits for its end.</summary>
    public Task KillAsync()
    {
        if (IsRunning)
            _process.Kill();
        return EndedAsync();
    }

    /// <summary>Sends SIGTERM, and waits for its end.</summary>
    public async Task StopAsync()
    {
        await _process.SignalAsync("TERM");
        await EndedAsync();
    }

    public Task FreezeAsync() => _process.SignalAsync("STOP");

    public Task ThawAsync() => _process.SignalAsync("CONT");

    /// <summary>Kills it if it still runs, starts it from its file, and returns once it says that it listens.</summary>
    public async Task RestartAsync(params string[] flags)
    {
        await KillAsync();
        _process.Dispose();
        _process = K2FastProcess.Start([command!, "--config", Config!, .. flags]);
        WasRestarted = true;
        await _process.ListeningAsync(_laterLog);
    }

    /// <summary>Starts a killed etcd again as the demo did, on its old data. It returns before etcd answers.</summary>
    public async Task RestartEtcdAsync()
    {
        await KillAsync();
        _process.Dispose();
        _process = Process.Start(new ProcessStartInfo(_commandLine[0], _commandLine[1..])
        {
            RedirectStandardError = true,
            Environment = { ["ETCD_UNSUPPORTED_ARCH"] = "arm64" },
        })!;
        _process.BeginErrorReadLine();
        WasRestarted = true;
    }

    public async Task EndedAsync()
    {
        using var timeout = new CancellationTokenSource(K2FastProcess.Timeout);
        while (IsRunning)
            await Task.Delay(5, timeout.Token);
    }

    private string StatusLine(string name) => File.ReadAllLines($"/proc/{ProcessId}/status")
        .Select(line => line.Split(':', 2, StringSplitOptions.TrimEntries)).First(parts => parts[0] == name)[1];
}
