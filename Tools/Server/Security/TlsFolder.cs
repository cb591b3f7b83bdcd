using System.Globalization;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>The folder that <c>k2fast certs</c> makes, checked: an authority, and a node's certificate and key.</summary>
/// <remarks>
/// Security has two parts. TLS encrypts all traffic, and a certificate from the cluster's <see cref="Authority"/> marks its
/// holder as a node. Tokens give clients their rights, by key prefix. Both are reloaded when their files change, and a bad file
/// leaves the old ones in use. <see cref="Exposure"/> refuses to listen beyond loopback without them, unless the settings allow
/// it.
/// </remarks>
internal sealed class TlsFolder
{
    public const string AuthorityFile = "ca.pem", AuthorityKeyFile = "ca.key", CertificateFile = "node.pem", KeyFile = "node.key";

    public const string ServerUse = "1.3.6.1.5.5.7.3.1", ClientUse = "1.3.6.1.5.5.7.3.2";

    private TlsFolder(string path)
    {
        Path = path;
        Authorities = PemFile.ReadCertificates(PathOf(AuthorityFile));
        var chain = PemFile.ReadCertificates(PathOf(CertificateFile));
        Certificate = PemFile.JoinKey(chain, PathOf(CertificateFile), PathOf(KeyFile));
        chain.RemoveAt(0);

        RequireCurrent(Certificate, PathOf(CertificateFile), "run `k2fast certs` again to renew it");
        if (!Authorities.Any(TrustAnchors.IsCurrent))
            RequireCurrent(Authorities[0], PathOf(AuthorityFile), "make a new folder with `k2fast certs`");
        Credentials = new TlsCredentials(Authorities, Certificate, chain);
        Expiries = RequireTrusted(chain);
    }

    public string Path { get; }

    public X509Certificate2Collection Authorities { get; }

    /// <summary>With its private key.</summary>
    public X509Certificate2 Certificate { get; }

    /// <summary>For <see cref="LoopSettings.Tls"/>.</summary>
    public TlsCredentials Credentials { get; }

    /// <summary>When each file stops working. Of several authorities, only the one that signed the certificate counts.</summary>
    public IReadOnlyList<CertificateStatus> Expiries { get; }

    /// <summary>The files that a node reads.</summary>
    public static string[] FilesIn(string path) =>
        [.. new[] { AuthorityFile, CertificateFile, KeyFile }.Select(file => System.IO.Path.Combine(path, file))];

    /// <exception cref="NodeException">A file is missing, unreadable or expired, or does not go with the others.</exception>
    public static TlsFolder Load(string path) => Directory.Exists(path)
        ? new TlsFolder(path)
        : throw new NodeException(ErrorCode.Invalid, $"there is no TLS folder {path}: make one with `k2fast certs`");

    /// <exception cref="NodeException">The certificate has expired, or is not valid yet.</exception>
    public static void RequireCurrent(X509Certificate2 certificate, string file, string remedy)
    {
        if (TrustAnchors.IsCurrent(certificate))
            return;
        throw new NodeException(ErrorCode.Invalid, certificate.NotAfter < DateTime.Now
            ? $"{file} expired on {Show(certificate.NotAfter)}: {remedy}"
            : $"{file} is not valid until {Show(certificate.NotBefore)}: check this host's clock");
    }

    public static string Show(DateTime time) =>
        time.ToUniversalTime().ToString("yyyy-MM-dd HH:mm 'UTC'", CultureInfo.InvariantCulture);

    public string PathOf(string file) => System.IO.Path.Combine(Path, file);

    private CertificateStatus[] RequireTrusted(X509Certificate2Collection intermediates)
    {
        var anchors = new TrustAnchors(Authorities);
        using var chain = new X509Chain { ChainPolicy = Credentials.NewPolicy() };
        chain.ChainPolicy.ExtraStore.AddRange(intermediates);
        chain.ChainPolicy.ApplicationPolicy.Add(new Oid(ServerUse));
        chain.ChainPolicy.ApplicationPolicy.Add(new Oid(ClientUse));
        if (!chain.Build(Certificate) && TlsCredentials.Describe(anchors.FaultsOf(chain)) is { } fault)
            throw new NodeException(ErrorCode.Invalid, $"{PathOf(CertificateFile)} {fault}");

        DateTime[] ends = [.. anchors.PathOf(chain).Select(element => element.Certificate.NotAfter)];
        return [new(PathOf(CertificateFile), ends.SkipLast(1).Append(ends[0]).Min()), new(PathOf(AuthorityFile), ends[^1])];
    }
}
