using System.Security.Cryptography;
using K2Fast.Protocol;
using K2Fast.Runtime;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>
/// Loads certificates again when their files change, and raises the troubles that they cause. It compares the files' contents,
/// which works on any file system and through links.
/// </summary>
internal sealed class CertificateWatch : IDisposable
{
    public static readonly TimeSpan WarningTime = TimeSpan.FromDays(30);

    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(1);

    private readonly TroubleList _troubles;
    private readonly ILogger _logger;
    private readonly TimeProvider _time;
    private readonly Lock _looking = new();
    private readonly ITimer _timer;
    private volatile FileSet[] _sets = [];

    public CertificateWatch(TroubleList troubles, ILogger logger, TimeProvider? time = null)
    {
        (_troubles, _logger, _time) = (troubles, logger, time ?? TimeProvider.System);
        _timer = _time.CreateTimer(_ => LookUnlessBusy(), null, Timeout.InfiniteTimeSpan, Timeout.InfiniteTimeSpan);
    }

    /// <summary>One for each file, as it was when it was last loaded. A node and its etcd client may share files.</summary>
    public IReadOnlyList<CertificateStatus> InUse =>
    [
        .. from certificate in _sets.SelectMany(set => set.Loaded.Certificates)
           group certificate.Expires by Path.GetFullPath(certificate.File) into file
           select new CertificateStatus(file.Key, file.Min()),
    ];

    /// <summary>Returns credentials that follow a TLS folder.</summary>
    /// <param name="advertisedHost">The host that clients will expect the certificate to be for, if it is known.</param>
    /// <exception cref="NodeException">The folder will not do as it is now.</exception>
    public TlsCredentials FollowFolder(string path, string? advertisedHost = null)
    {
        TlsCredentials? credentials = null;
        Follow(TlsFolder.FilesIn(path), () =>
        {
            var folder = TlsFolder.Load(path);
            (credentials ??= folder.Credentials).ReplaceWith(folder.Credentials);
            return new(folder.Expiries, advertisedHost is null ? null : MismatchOf(folder, advertisedHost));
        });
        return credentials!;
    }

    /// <summary>Loads files that go together, now and whenever one of them changes.</summary>
    /// <param name="load">Puts them all to use, or throws a <see cref="NodeException"/> and changes nothing.</param>
    public void Follow(string[] files, Func<LoadedCertificates> load)
    {
        lock (_looking)
        {
            // The digest is taken first, so that a change during the load is seen at the next look.
            var digest = DigestOf(files);
            _sets = [.. _sets, new FileSet(files, load) { SeenDigest = digest, LoadedDigest = digest, Loaded = load() }];
            Report();
            _timer.Change(Interval, Interval);
        }
    }

    /// <summary>Files are loaded at the second look that finds them changed in the same way.</summary>
    public void Look()
    {
        lock (_looking)
        {
            foreach (var set in _sets)
                Reload(set);
            Report();
        }
    }

    public void Dispose() => _timer.Dispose();

    private static Trouble? MismatchOf(TlsFolder folder, string host)
    {
        var file = folder.PathOf(TlsFolder.CertificateFile);
        return folder.Certificate.MatchesHostname(host) ? null : new Trouble(
            TroubleKind.Certificate, $"name in {file}",
            $"the certificate in {file} is not for the advertised host {host}, so clients cannot fail over to this node",
            $"add {host} to the hosts of `k2fast certs`, or set advertise to a host that the certificate has");
    }

    private static string DigestOf(string[] files) => string.Join(' ', files.Select(file =>
    {
        try
        {
            return Convert.ToHexString(SHA256.HashData(ConfigFile.Load(file)));
        }
        catch (NodeException)
        {
            return "unreadable";
        }
    }));

    /// <summary>A file system that hangs must not take another thread at every tick.</summary>
    private void LookUnlessBusy()
    {
        if (!_looking.TryEnter())
            return;
        try
        {
            Look();
        }
        finally
        {
            _looking.Exit();
        }
    }

    private void Reload(FileSet set)
    {
        // Files that have changed since the last look may still be being copied.
        var digest = DigestOf(set.Files);
        var isSteady = digest == set.SeenDigest;
        set.SeenDigest = digest;

        // Refused files are tried again even if they stay the same, since a certificate may not have been valid yet.
        if (!isSteady || (digest == set.LoadedDigest && set.Refusal is null))
            return;
        try
        {
            (set.Loaded, set.LoadedDigest, set.Refusal) = (set.Load(), digest, null);
            _logger.ZLogInformation($"loaded the certificates in {string.Join(", ", set.Files)}");
        }
        catch (Exception failure)
        {
            // Whatever the files hold, they must not end a process that is serving with the old ones.
            set.Refusal = new Trouble(
                TroubleKind.Certificate, $"files with {Path.GetFullPath(set.Files[0])}",
                $"new certificates are refused, and the old ones stay in use: {failure.Message}",
                "mend the files, which are then loaded without a restart");
        }
    }

    private void Report()
    {
        // Two sets that share a file have the same trouble with it, which is told once.
        var troubles = _sets.SelectMany(set => (Trouble?[])[set.Refusal, set.Loaded.Trouble])
            .Concat(InUse.Select(ExpiryOf)).OfType<Trouble>()
            .DistinctBy(trouble => trouble.Subject).DistinctBy(trouble => trouble.Problem).ToLookup(trouble => trouble.Kind);
        foreach (var expired in troubles[TroubleKind.CertificateExpired])
            _troubles.Withdraw(TroubleKind.Certificate, expired.Subject);
        foreach (var kind in (TroubleKind[])[TroubleKind.Certificate, TroubleKind.CertificateExpired])
            _troubles.Replace(kind, [.. troubles[kind]]);
    }

    private Trouble? ExpiryOf(CertificateStatus certificate)
    {
        const string Remedy = "copy a new one into place, which is loaded without a restart. `k2fast certs` renews node.pem "
            + "in the folder that has ca.key, and makes a new authority in a new folder";
        var (file, expires) = certificate;
        var (left, date) = (expires - _time.GetUtcNow(), TlsFolder.Show(expires.UtcDateTime));
        if (left > WarningTime)
            return null;
        if (left > TimeSpan.Zero)
            return new(TroubleKind.Certificate, file, $"the certificate in {file} expires on {date}", Remedy);
        var problem = $"the certificate in {file} expired on {date}, so new connections fail";
        return new(TroubleKind.CertificateExpired, file, problem, Remedy) { Since = expires };
    }

    private sealed record FileSet(string[] Files, Func<LoadedCertificates> Load)
    {
        public required string SeenDigest { get; set; }

        public required string LoadedDigest { get; set; }

        public required LoadedCertificates Loaded { get; set; }

        public Trouble? Refusal { get; set; }
    }
}

/// <param name="Trouble">What is wrong with them, though they can be used.</param>
internal sealed record LoadedCertificates(IReadOnlyList<CertificateStatus> Certificates, Trouble? Trouble = null);
