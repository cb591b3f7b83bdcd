using System.Net.Security;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using K2Fast.Runtime;
using K2Fast.Server;

namespace K2Fast.Tests.Support;

/// <summary>A temporary TLS folder for loopback, as <c>k2fast certs</c> makes it. Each has an authority of its own.</summary>
internal sealed class TestCertificates : IDisposable
{
    public TestCertificates(params string[] hosts) => Authority.Open(Folder).Issue(hosts, Authority.NodeLifetime);

    public string Folder { get; } = Directory.CreateTempSubdirectory("k2fast-tls-").FullName;

    /// <summary>The file that clients trust.</summary>
    public string AuthorityPath => PathOf(TlsFolder.AuthorityFile);

    /// <summary>What the folder holds now, unchecked, so that a test can show a certificate that no node would load.</summary>
    public TlsCredentials Credentials => Trusting(this);

    public string PathOf(string file) => Path.Combine(Folder, file);

    /// <summary>Shows this folder's certificate, and trusts the other's authority.</summary>
    public TlsCredentials Trusting(TestCertificates other) => new(
        PemFile.ReadCertificates(other.AuthorityPath),
        X509Certificate2.CreateFromPemFile(PathOf(TlsFolder.CertificateFile), PathOf(TlsFolder.KeyFile)));

    /// <summary>For a client that trusts this authority, checks the name, and shows the other's certificate.</summary>
    public SslClientAuthenticationOptions ForClient(TestCertificates? showing = null, string host = "localhost") => new()
    {
        TargetHost = host,
        CertificateChainPolicy = Credentials.NewPolicy(),
        ClientCertificates = showing is null ? null : [showing.Credentials.Certificate],
    };

    /// <summary>Replaces the node's certificate with one that expired an hour ago.</summary>
    public void Expire() => Authority.Open(Folder).Issue([], TimeSpan.FromHours(-1));

    /// <summary>Replaces the authority with one that a root has signed. The root itself is kept nowhere.</summary>
    public void UseIntermediateAuthority()
    {
        var (from, to) = (DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddYears(1));
        using ECDsa rootKey = ECDsa.Create(ECCurve.NamedCurves.nistP256), key = PemFile.OpenKey(PathOf("ca.key"));
        using var root = Request("CN=root", rootKey).CreateSelfSigned(from, to);
        using var intermediate = Request("CN=intermediate", key).Create(root, from, to, RandomNumberGenerator.GetBytes(8));
        PemFile.WriteCertificate(AuthorityPath, intermediate);
        Authority.Open(Folder).Issue([], Authority.NodeLifetime);

        static CertificateRequest Request(string name, ECDsa key)
        {
            var request = new CertificateRequest(name, key, HashAlgorithmName.SHA256);
            request.CertificateExtensions.Add(X509BasicConstraintsExtension.CreateForCertificateAuthority());
            request.CertificateExtensions.Add(new X509SubjectKeyIdentifierExtension(request.PublicKey, critical: false));
            return request;
        }
    }

    /// <summary>Overwrites this folder's files with the other's, in place and one by one.</summary>
    public void CopyFrom(TestCertificates other)
    {
        foreach (var file in Directory.GetFiles(other.Folder))
            File.Copy(file, PathOf(Path.GetFileName(file)), overwrite: true);
    }

    public void Dispose() => Directory.Delete(Folder, recursive: true);
}
