using System.Net.Security;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>Whom a node trusts to be etcd, and what it shows to etcd. Both follow their files.</summary>
internal sealed class EtcdTls
{
    private readonly string? _authorityFile;
    private readonly string? _certificateFile;
    private readonly string? _keyFile;
    private volatile Contents? _current;

    /// <param name="tlsFolder">The node's own files, for those that the settings leave out.</param>
    /// <exception cref="NodeException">A file will not do.</exception>
    public EtcdTls(EtcdSettings etcd, string? tlsFolder, CertificateWatch watch)
    {
        string? Own(string file) => tlsFolder is null ? null : Path.Combine(tlsFolder, file);
        _authorityFile = etcd.AuthorityFile ?? Own(TlsFolder.AuthorityFile);
        _certificateFile = etcd.CertificateFile ?? Own(TlsFolder.CertificateFile);
        _keyFile = etcd.KeyFile ?? Own(TlsFolder.KeyFile);
        watch.Follow([.. new[] { _authorityFile, _certificateFile, _keyFile }.OfType<string>()], Load);
    }

    /// <summary>For one connection.</summary>
    public SslClientAuthenticationOptions NewOptions()
    {
        var (trust, shown) = _current!;
        var options = trust.For(host: null);
        options.ClientCertificateContext = shown;
        return options;
    }

    private LoadedCertificates Load()
    {
        List<CertificateStatus> expiries = [];
        SslStreamCertificateContext? shown = null;
        if (_certificateFile is not null && _keyFile is not null)
        {
            var chain = PemFile.ReadCertificates(_certificateFile);
            TlsFolder.RequireCurrent(chain[0], _certificateFile, "renew it");
            var certificate = PemFile.JoinKey(chain, _certificateFile, _keyFile);
            shown = SslStreamCertificateContext.Create(certificate, chain, offline: true);
            expiries.Add(new(_certificateFile, chain.Min(each => each.NotAfter)));
        }

        // Nothing here shows which of several authorities signed etcd's certificate, so the file is good while any of them is.
        var authorities = _authorityFile is null ? null : PemFile.ReadCertificates(_authorityFile);
        if (authorities is not null)
            expiries.Add(new(_authorityFile!, authorities.Max(each => each.NotAfter)));

        _current = new Contents(new ServerTrust(authorities, _authorityFile), shown);
        return new LoadedCertificates(expiries);
    }

    private sealed record Contents(ServerTrust Trust, SslStreamCertificateContext? Shown);
}
