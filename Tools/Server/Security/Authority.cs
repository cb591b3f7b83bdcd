using System.Net;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace K2Fast.Server;

/// <summary>A cluster's own certificate authority, in a TLS folder. Failures are <see cref="NodeException"/>s.</summary>
internal sealed class Authority
{
    /// <summary>Some systems refuse a server's certificate that lasts over 825 days.</summary>
    public static readonly TimeSpan NodeLifetime = TimeSpan.FromDays(820);

    private static readonly TimeSpan Lifetime = TimeSpan.FromDays(3653);

    /// <summary>Certificates begin in the past, for hosts whose clocks are behind.</summary>
    private static readonly TimeSpan Backdating = TimeSpan.FromDays(1);

    private static readonly string[] Loopback = ["localhost", "127.0.0.1", "::1"];

    private readonly string _folder;
    private readonly X509Certificate2 _certificate;

    private Authority(string folder)
    {
        _folder = folder;
        var (path, keyPath) = (PathOf(TlsFolder.AuthorityFile), PathOf(TlsFolder.AuthorityKeyFile));
        IsNew = !File.Exists(path);
        if (IsNew)
        {
            using var key = PemFile.OpenKey(keyPath);
            PemFile.WriteCertificate(path, SelfSign(key));
        }
        else if (!File.Exists(keyPath))
        {
            throw new NodeException(
                ErrorCode.Invalid, $"{path} is there without {keyPath}: run this in the folder that has the authority's key");
        }

        _certificate = PemFile.JoinKey(PemFile.ReadCertificates(path), path, keyPath);
        TlsFolder.RequireCurrent(_certificate, path, "make a new authority in another folder");
    }

    public bool IsNew { get; }

    /// <summary>Makes the folder, and the authority in it, unless they are there.</summary>
    public static Authority Open(string folder)
    {
        try
        {
            Directory.CreateDirectory(folder);
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new NodeException(ErrorCode.Invalid, $"cannot make the folder {folder}: {failure.Message}");
        }

        return new Authority(folder);
    }

    /// <summary>The names that a certificate for these hosts holds: each of them once, and loopback.</summary>
    /// <exception cref="FormatException">One is neither a host's name nor an address.</exception>
    public static string[] NamesFor(IEnumerable<string> hosts) => [.. hosts.Select(Normalize).Concat(Loopback).Distinct()];

    /// <summary>The names in the folder's node certificate, if it has one.</summary>
    public IEnumerable<string> IssuedHosts()
    {
        var path = PathOf(TlsFolder.CertificateFile);
        if (!File.Exists(path))
            return [];
        return PemFile.ReadCertificates(path)[0].Extensions.OfType<X509SubjectAlternativeNameExtension>().SelectMany(
            names => names.EnumerateDnsNames().Concat(names.EnumerateIPAddresses().Select(address => address.ToString())));
    }

    /// <summary>Writes the folder's node certificate, for the key that is there or else a new one.</summary>
    /// <param name="lifetime">From now. It is cut short to the authority's own.</param>
    public X509Certificate2 Issue(IEnumerable<string> hosts, TimeSpan lifetime)
    {
        var names = new SubjectAlternativeNameBuilder();
        foreach (var name in NamesFor(hosts))
        {
            if (IPAddress.TryParse(name, out var address))
                names.AddIpAddress(address);
            else
                names.AddDnsName(name);
        }

        using var key = PemFile.OpenKey(PathOf(TlsFolder.KeyFile));
        var request = Request("K2Fast node", key, X509KeyUsageFlags.DigitalSignature);
        request.CertificateExtensions.Add(X509BasicConstraintsExtension.CreateForEndEntity(critical: true));
        request.CertificateExtensions.Add(
            new X509EnhancedKeyUsageExtension([new Oid(TlsFolder.ServerUse), new Oid(TlsFolder.ClientUse)], critical: false));
        request.CertificateExtensions.Add(names.Build());

        var now = DateTime.UtcNow;
        DateTime[] starts = [now - Backdating, _certificate.NotBefore.ToUniversalTime()];
        DateTime[] ends = [now + lifetime, _certificate.NotAfter.ToUniversalTime()];
        try
        {
            request.CertificateExtensions.Add(X509AuthorityKeyIdentifierExtension.CreateFromCertificate(
                _certificate, includeKeyIdentifier: true, includeIssuerAndSerial: false));
            var certificate = request.Create(_certificate, starts.Max(), ends.Min(), RandomNumberGenerator.GetBytes(16));
            PemFile.WriteCertificate(PathOf(TlsFolder.CertificateFile), certificate);
            return certificate;
        }
        catch (Exception failure) when (failure is CryptographicException or ArgumentException)
        {
            throw new NodeException(
                ErrorCode.Invalid, $"{PathOf(TlsFolder.AuthorityFile)} is not an authority that `k2fast certs` made", failure);
        }
    }

    private static string Normalize(string host)
    {
        var hasPort = host.Contains("]:", StringComparison.Ordinal);
        if (!hasPort && IPAddress.TryParse(host, out var address))
            return new IPAddress(address.GetAddressBytes()).ToString();

        var name = host.StartsWith("*.", StringComparison.Ordinal) ? host[2..] : host;
        return host.Length <= 253 && name.Split('.').All(IsLabel)
            ? host.ToLowerInvariant()
            : throw new FormatException($"'{host}' is not a host's name or address, such as db1.example.com or 10.0.0.5");

        static bool IsLabel(string label) => label is [not '-', ..] and [.., not '-'] and { Length: <= 63 }
            && label.All(each => char.IsAsciiLetterOrDigit(each) || each is '-' or '_');
    }

    private static X509Certificate2 SelfSign(ECDsa key)
    {
        // Each authority gets a unique name, so that two clusters' authorities can be told apart.
        var name = $"K2Fast authority {RandomNumberGenerator.GetHexString(8, lowercase: true)}";
        var request = Request(name, key, X509KeyUsageFlags.KeyCertSign);
        request.CertificateExtensions.Add(X509BasicConstraintsExtension.CreateForCertificateAuthority(pathLengthConstraint: 0));
        return request.CreateSelfSigned(DateTimeOffset.UtcNow - Backdating, DateTimeOffset.UtcNow + Lifetime);
    }

    private static CertificateRequest Request(string name, ECDsa key, X509KeyUsageFlags usage)
    {
        var request = new CertificateRequest($"CN={name}", key, HashAlgorithmName.SHA256);
        request.CertificateExtensions.Add(new X509KeyUsageExtension(usage, critical: true));
        request.CertificateExtensions.Add(new X509SubjectKeyIdentifierExtension(request.PublicKey, critical: false));
        return request;
    }

    private string PathOf(string file) => Path.Combine(_folder, file);
}
