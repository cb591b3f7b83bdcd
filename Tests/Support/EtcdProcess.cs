using System.Diagnostics;
using System.Net;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text;

namespace K2Fast.Tests.Support;

/// <summary>A real etcd of one member, on free loopback ports, with a temporary folder. Both outlive restarts.</summary>
internal sealed class EtcdProcess : IAsyncDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("k2fast-etcd-");
    private readonly string _peerUrl = $"http://{ServerProcess.FreeAddress()}";
    private readonly bool _usesTls;
    private Process? _process;

    private EtcdProcess(bool usesTls)
    {
        _usesTls = usesTls;
        Url = $"{(usesTls ? "https" : "http")}://{ServerProcess.FreeAddress()}";
        if (usesTls)
            MakeCertificates();
    }

    /// <summary>As a cluster's file gives it.</summary>
    public string Url { get; }

    /// <summary>With TLS, the PEM file of the authority that signed both etcd's certificate and the client's.</summary>
    public string AuthorityFile => PathOf("ca.pem");

    public string ClientCertificateFile => PathOf("client.pem");

    public string ClientKeyFile => PathOf("client.key");

    /// <param name="usesTls">Whether it speaks TLS, and demands a client certificate.</param>
    public static async Task<EtcdProcess> StartNewAsync(bool usesTls = false)
    {
        var etcd = new EtcdProcess(usesTls);
        try
        {
            await etcd.StartAsync();
            return etcd;
        }
        catch
        {
            await etcd.DisposeAsync();
            throw;
        }
    }

    /// <summary>Returns once it serves.</summary>
    public Task StartAsync() => StartAsync(Url);

    /// <summary>While it is not running. It does the work on a port that no node knows.</summary>
    public async Task BumpRevisionAsync(int by)
    {
        var url = $"http://{ServerProcess.FreeAddress()}";
        await StartAsync(url);
        using (var admin = new EtcdAdmin(url))
            await admin.BumpRevisionAsync(by);
        await KillAsync();
    }

    private async Task StartAsync(string url)
    {
        string[] tls = _usesTls
            ? ["--cert-file", PathOf("etcd.pem"), "--key-file", PathOf("etcd.key"), "--trusted-ca-file", AuthorityFile,
                "--client-cert-auth"]
            : [];
        string[] arguments =
        [
            "--data-dir", PathOf("data"), "--listen-client-urls", url, "--advertise-client-urls", url,
            "--listen-peer-urls", _peerUrl, "--initial-advertise-peer-urls", _peerUrl, "--initial-cluster", $"default={_peerUrl}",
            "--enable-grpc-gateway=false", "--bcrypt-cost=4", .. tls,
        ];

        _process?.Dispose();
        _process = Process.Start(new ProcessStartInfo("etcd", arguments) { RedirectStandardError = true })!;
        var serving = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        var ended = ReadLogAsync(_process.StandardError, serving);
        await Task.WhenAny(serving.Task, ended).WaitAsync(K2FastProcess.Timeout);
        if (!serving.Task.IsCompleted)
            throw new InvalidOperationException($"etcd did not start:\n{await ended}");
    }

    /// <summary>Sends SIGKILL. On its next start etcd gives every lease its full time again.</summary>
    public async Task KillAsync()
    {
        _process!.Kill();
        await _process.WaitForExitAsync();
    }

    /// <summary>Restarts an etcd that uses TLS, with a folder's certificate and authority in place of its own.</summary>
    public async Task RestartWithAsync(TestCertificates certificates)
    {
        await KillAsync();
        foreach (var (from, to) in new[] { ("ca.pem", "ca.pem"), ("node.pem", "etcd.pem"), ("node.key", "etcd.key") })
            File.Copy(certificates.PathOf(from), PathOf(to), overwrite: true);
        await StartAsync();
    }

    /// <summary>Sends SIGSTOP. Leases that run out meanwhile end as soon as it is thawed.</summary>
    public Task FreezeAsync() => _process!.SignalAsync("STOP");

    public Task ThawAsync() => _process!.SignalAsync("CONT");

    /// <summary>While it is not running.</summary>
    public void LoseData() => Directory.Delete(PathOf("data"), recursive: true);

    /// <summary>While it is not running. Returns what puts that copy back, likewise.</summary>
    public Action CopyData()
    {
        var files = Directory.GetFiles(PathOf("data"), "*", SearchOption.AllDirectories)
            .Where(path => !path.EndsWith(".tmp", StringComparison.Ordinal)).ToDictionary(path => path, File.ReadAllBytes);
        return () =>
        {
            foreach (var (path, bytes) in files)
                File.WriteAllBytes(path, bytes);
        };
    }

    public async ValueTask DisposeAsync()
    {
        if (_process is not null)
            await KillAsync();
        _process?.Dispose();
        _folder.Delete(recursive: true);
    }

    private static async Task<string> ReadLogAsync(StreamReader log, TaskCompletionSource serving)
    {
        var start = new StringBuilder();
        while (await log.ReadLineAsync() is { } line)
        {
            if (!serving.Task.IsCompleted)
                start.AppendLine(line);
            if (line.Contains("ready to serve client requests", StringComparison.Ordinal))
                serving.TrySetResult();
        }

        return start.ToString();
    }

    private string PathOf(string name) => Path.Combine(_folder.FullName, name);

    private void MakeCertificates()
    {
        var (from, to) = (DateTimeOffset.UtcNow.AddHours(-1), DateTimeOffset.UtcNow.AddDays(1));
        using var authorityKey = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var root = new CertificateRequest("CN=etcd test authority", authorityKey, HashAlgorithmName.SHA256);
        root.CertificateExtensions.Add(X509BasicConstraintsExtension.CreateForCertificateAuthority());
        using var authority = root.CreateSelfSigned(from, to);
        File.WriteAllText(AuthorityFile, authority.ExportCertificatePem());

        foreach (var name in new[] { "etcd", "client" })
        {
            using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
            var request = new CertificateRequest($"CN={name}", key, HashAlgorithmName.SHA256);
            var addresses = new SubjectAlternativeNameBuilder();
            addresses.AddIpAddress(IPAddress.Loopback);
            request.CertificateExtensions.Add(addresses.Build());
            using var certificate = request.Create(authority, from, to, Encoding.ASCII.GetBytes(name));
            File.WriteAllText(PathOf($"{name}.pem"), certificate.ExportCertificatePem());
            File.WriteAllText(PathOf($"{name}.key"), key.ExportPkcs8PrivateKeyPem());
        }
    }
}
