using System.Net.Security;
using System.Security.Cryptography.X509Certificates;

namespace K2Fast.Server;

internal static class EtcdTls
{
    /// <summary>Reads the files now, and returns what makes each connection's options. Null if etcd speaks plain text.</summary>
    /// <param name="tlsFolder">The node's own files, for those that the settings leave out.</param>
    /// <exception cref="NodeException">A file will not do.</exception>
    public static Func<SslClientAuthenticationOptions>? Load(EtcdSettings etcd, string? tlsFolder)
    {
        if (!etcd.UsesTls)
            return null;

        string? Own(string file) => tlsFolder is null ? null : Path.Combine(tlsFolder, file);
        var authority = etcd.AuthorityFile ?? Own(TlsFolder.AuthorityFile);
        var certificate = etcd.CertificateFile ?? Own(TlsFolder.CertificateFile);
        var key = etcd.KeyFile ?? Own(TlsFolder.KeyFile);

        var authorities = authority is null ? null : PemFile.ReadCertificates(authority);
        var shown = certificate is null || key is null ? null : ReadIdentity(certificate, key);
        return () => new() { ClientCertificateContext = shown, CertificateChainPolicy = Trusting(authorities) };
    }

    private static SslStreamCertificateContext ReadIdentity(string certificateFile, string keyFile)
    {
        var chain = PemFile.ReadCertificates(certificateFile);
        return SslStreamCertificateContext.Create(PemFile.JoinKey(chain[0], certificateFile, keyFile), chain, offline: true);
    }

    /// <summary>With no authority given, those of the system count.</summary>
    private static X509ChainPolicy Trusting(X509Certificate2Collection? authorities)
    {
        var policy = new X509ChainPolicy
        {
            TrustMode = authorities is null ? X509ChainTrustMode.System : X509ChainTrustMode.CustomRootTrust,
            RevocationMode = X509RevocationMode.NoCheck,
            DisableCertificateDownloads = true,
        };
        policy.CustomTrustStore.AddRange(authorities ?? []);
        return policy;
    }
}
