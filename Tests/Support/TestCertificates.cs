using System.Net.Security;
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

    public void Dispose() => Directory.Delete(Folder, recursive: true);
}
