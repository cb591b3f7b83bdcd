using System.Diagnostics;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Clock;

/// <summary>
/// Runs real time daemons out of a temporary folder, and removes them, the folder and any network that it made.
/// </summary>
internal sealed class TimeDaemons : IDisposable
{
    private const int Nobody = 65534;

    private static readonly Dictionary<string, string> Packages = new()
    {
        ["ptp4l"] = "linuxptp",
        ["pmc"] = "linuxptp",
        ["chronyd"] = "chrony",
        ["ip"] = "iproute2",
        ["chmod"] = "coreutils",
        ["chown"] = "coreutils",
        ["setpriv"] = "util-linux",
    };

    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("k2fast-test-");
    private readonly List<Process> _daemons = [];
    private readonly List<string> _namespaces = [];

    public static void Kill(Process daemon)
    {
        daemon.Kill();
        daemon.WaitForExit();
    }

    /// <summary>Runs a tool to its end, and returns its output.</summary>
    public static string Run(string tool, params string[] arguments)
    {
        using var process = Process.Start(StartInfo([Find(tool), .. arguments]))!;
        var error = process.StandardError.ReadToEndAsync();
        var output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return process.ExitCode == 0
            ? output
            : throw new InvalidOperationException($"`{tool} {string.Join(' ', arguments)}` failed: {error.Result}");
    }

    public string PathOf(string name) => Path.Combine(_folder.FullName, name);

    /// <summary>Makes two network namespaces, each with one end of a cable named <c>cable</c>. It takes root.</summary>
    public (string, string) MakeNetwork()
    {
        var (left, right) = (MakeNamespace(), MakeNamespace());
        Run("ip", "-n", left, "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", right);
        Run("ip", "-n", left, "link", "set", "cable", "up");
        Run("ip", "-n", right, "link", "set", "cable", "up");
        return (left, right);
    }

    /// <summary>It runs free, and so touches no clock. Its management socket is <c>PathOf(name)</c>.</summary>
    public Process StartPtp4l(string name, string network, params string[] settings) =>
        StartPtp4l(name, network, [], settings);

    /// <summary>As <see cref="StartPtp4l(string, string, string[])"/>, as a user who may use the network and no more.</summary>
    public Process StartUnprivilegedPtp4l(string name, string network)
    {
        Run("chmod", "755", _folder.FullName);
        Run("chown", $"{Nobody}", Path.GetDirectoryName(PathOf(name))!);
        return StartPtp4l(name, network, [$"--reuid={Nobody}", "--inh-caps=+net_raw", "--ambient-caps=+net_raw"], []);
    }

    private Process StartPtp4l(string name, string network, string[] privileges, string[] settings)
    {
        string[] always = ["[global]", "free_running 1", "time_stamping software", "use_syslog 0", $"uds_address {PathOf(name)}"];
        File.WriteAllLines(PathOf($"{name}.conf"), [.. always, .. settings]);
        string[] command = [Find("ptp4l"), "-2", "-m", "-i", "cable", "-f", PathOf($"{name}.conf")];
        return Start(name, [Find("ip"), "netns", "exec", network], "setpriv", [.. privileges, .. command]);
    }

    /// <summary>With <c>-x</c> it touches no clock. Its command socket is <c>PathOf(name)</c>.</summary>
    public Process StartChronyd(string name, params string[] settings)
    {
        string[] always = [$"bindcmdaddress {PathOf(name)}", $"pidfile {PathOf($"{name}.pid")}", "bindacqaddress 127.0.0.1"];
        File.Delete(PathOf($"{name}.pid"));
        File.WriteAllLines(PathOf($"{name}.conf"), [.. always, .. settings]);
        return Start(name, [], "chronyd", "-x", "-d", "-4", "-U", "-u", Environment.UserName, "-f", PathOf($"{name}.conf"));
    }

    /// <summary>Changes a setting of a ptp4l that was started here, once it listens.</summary>
    public async Task SetAsync(string name, byte domain, string setting, int transportSpecific = 0)
    {
        string[] target =
            ["-u", "-b", "0", "-d", $"{domain}", "-t", $"{transportSpecific}", "-s", PathOf(name), "-i", PathOf("pmc")];
        var waited = Stopwatch.StartNew();
        while (!Run("pmc", [.. target, $"SET {setting}"]).Contains("RESPONSE MANAGEMENT ", StringComparison.Ordinal))
        {
            Assert.That(waited.Elapsed, Is.LessThan(K2FastProcess.Timeout), $"{name} did not take {setting}");
            await Task.Delay(50);
        }
    }

    public void Dispose()
    {
        foreach (var daemon in _daemons)
        {
            Kill(daemon);
            daemon.Dispose();
        }

        _namespaces.ForEach(name => Run("ip", "netns", "delete", name));
        _folder.Delete(recursive: true);
    }

    public static string Find(string tool) =>
        $"{Environment.GetEnvironmentVariable("PATH")}:/usr/sbin:/sbin".Split(':')
            .Select(folder => Path.Join(folder, tool)).FirstOrDefault(File.Exists)
        ?? throw new FileNotFoundException($"This test needs {tool}: install the package {Packages[tool]}.");

    private static ProcessStartInfo StartInfo(string[] command) =>
        new(command[0], command[1..]) { RedirectStandardOutput = true, RedirectStandardError = true };

    private string MakeNamespace()
    {
        var name = $"k2fast-test-{Guid.NewGuid():N}";
        Run("ip", "netns", "add", name);
        _namespaces.Add(name);
        return name;
    }

    private Process Start(string name, string[] prefix, string tool, params string[] arguments)
    {
        // Without the right to set the time, not even a wrong setting could let a daemon steer this machine's clock.
        string[] powerless = Environment.IsPrivilegedProcess
            ? [Find("setpriv"), "--bounding-set=-sys_time", "--inh-caps=-sys_time"]
            : [];
        var daemon = Process.Start(StartInfo([.. prefix, .. powerless, Find(tool), .. arguments]))!;
        _daemons.Add(daemon);

        var output = TestContext.Out;
        daemon.OutputDataReceived += (_, line) => output.WriteLine($"{name}: {line.Data}");
        daemon.ErrorDataReceived += (_, line) => output.WriteLine($"{name}: {line.Data}");
        daemon.BeginOutputReadLine();
        daemon.BeginErrorReadLine();
        return daemon;
    }
}
