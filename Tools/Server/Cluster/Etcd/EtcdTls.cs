using System.Net.Security;
using K2Fast.Protocol;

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

        var trust = new ServerTrust(authority is null ? null : PemFile.ReadCertificates(authority), authority);
        var shown = certificate is null || key is null ? null : ReadIdentity(certificate, key);
        return () =>
        {
            var options = trust.For(host: null);
            options.ClientCertificateContext = shown;
            return options;
        };
    }

    private static SslStreamCertificateContext ReadIdentity(string certificateFile, string keyFile)
    {
        var chain = PemFile.ReadCertificates(certificateFile);
        return SslStreamCertificateContext.Create(PemFile.JoinKey(chain[0], certificateFile, keyFile), chain, offline: true);
    }
}
