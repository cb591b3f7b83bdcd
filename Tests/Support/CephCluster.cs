using System.Diagnostics;
using System.Globalization;
using System.Net;
using System.Net.Sockets;
using K2Fast.Storage;

namespace K2Fast.Tests.Support;

/// <summary>A real Ceph cluster on loopback, with cephx, as <c>Tests/ceph-cluster</c> makes it.</summary>
internal sealed class CephCluster : IDisposable
{
    public const string Pool = "k2";
    public const string User = "k2fast";

    private static readonly Lazy<CephCluster> OneForAll = new(() => new CephCluster());

    private readonly string _folder = Directory.CreateTempSubdirectory("k2fast-ceph-").FullName;

    /// <summary>Starts one for a test that would harm <see cref="Shared"/>. It takes ten seconds or more.</summary>
    public CephCluster(int osds = 1)
    {
        try
        {
            Run("up", "--cephx", "--osds", $"{osds}", "--port", $"{FreePort()}", "--owner", $"{Environment.ProcessId}");
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>Starts on first use, and stops when all tests have run. Each test keeps to a namespace of its own.</summary>
    public static CephCluster Shared => OneForAll.Value;

    public string ConfigFile => Path.Join(_folder, "ceph.conf");

    /// <summary>That of <see cref="User"/>, who may read and write <see cref="Pool"/>.</summary>
    public string Keyring => Path.Join(_folder, "k2fast.keyring");

    public static void StopShared()
    {
        if (OneForAll.IsValueCreated)
            Shared.Dispose();
    }

    public RadosSettings NewNamespace() =>
        new(ConfigFile, Pool, $"test-{Guid.NewGuid():N}") { User = User, Keyring = Keyring, Timeout = K2FastProcess.Timeout };

    /// <summary>Runs the <c>ceph</c> command, and returns what it prints.</summary>
    public string Admin(params string[] arguments) => Run("admin", arguments);

    public Process Osd(int id) => Process.GetProcessById(
        int.Parse(File.ReadAllText(Path.Join(_folder, "run", $"osd.{id}.pid")), CultureInfo.InvariantCulture));

    public void Dispose()
    {
        Run("down");
        Directory.Delete(_folder, recursive: true);
    }

    /// <summary>Below the ports that the kernel hands out, so that no connection takes it before the monitor does.</summary>
    private static int FreePort()
    {
        while (true)
        {
            var port = Random.Shared.Next(20_000, 30_000);
            using var socket = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
            try
            {
                socket.Bind(new IPEndPoint(IPAddress.Loopback, port));
                return port;
            }
            catch (SocketException taken) when (taken.SocketErrorCode == SocketError.AddressAlreadyInUse)
            {
                // Another will do.
            }
        }
    }

    private string Run(string command, params string[] arguments)
    {
        var script = Path.Join(AppContext.BaseDirectory, "ceph-cluster");
        using var process = Process.Start(new ProcessStartInfo("bash", [script, command, _folder, .. arguments])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;
        var error = process.StandardError.ReadToEndAsync();
        var output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return process.ExitCode == 0 ? output : throw new InvalidOperationException(
            $"'ceph-cluster {command}' failed. It needs ceph-mon and ceph-osd, which Tests/run installs.\n{error.Result}");
    }
}
