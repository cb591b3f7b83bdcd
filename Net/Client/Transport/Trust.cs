using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace K2Fast.Client;

/// <summary>Which servers' certificates a client accepts.</summary>
internal sealed class Trust
{
    private const int LongestFile = 4 * 1024 * 1024;

    /// <summary>Null stands for the system's.</summary>
    private readonly X509Certificate2Collection? _authorities;

    private readonly string _source;

    private Trust(X509Certificate2Collection? authorities, string source) => (_authorities, _source) = (authorities, source);

    /// <summary>Null if the options ask for no TLS.</summary>
    public static Trust? Of(K2ClientOptions options) =>
        options.CaFile is { } path ? new Trust(Load(path), path) : options.Tls ? new Trust(null, "the system's store") : null;

    /// <summary>For one handshake, which fails with an <see cref="UntrustedException"/> on a bad certificate.</summary>
    public SslClientAuthenticationOptions For(string host)
    {
        // Whoever answers chooses the certificate, so no address in it is ever fetched.
        var policy = new X509ChainPolicy { RevocationMode = X509RevocationMode.NoCheck, DisableCertificateDownloads = true };
        if (_authorities is not null)
        {
            policy.TrustMode = X509ChainTrustMode.CustomRootTrust;
            policy.CustomTrustStore.AddRange(_authorities);
        }

        return new SslClientAuthenticationOptions
        {
            TargetHost = host,
            AllowRenegotiation = false,
            CertificateChainPolicy = policy,
            RemoteCertificateValidationCallback = (_, _, chain, errors) =>
                errors == SslPolicyErrors.None ? true : throw new UntrustedException(Explain(host, chain, errors)),
        };
    }

    private static X509Certificate2Collection Load(string path)
    {
        var authorities = new X509Certificate2Collection();
        try
        {
            using var file = File.OpenText(path);
            var text = new char[LongestFile];
            authorities.ImportFromPem(text.AsSpan(0, file.ReadBlock(text)));
        }
        catch (Exception failure)
            when (failure is IOException or UnauthorizedAccessException or ArgumentException or CryptographicException)
        {
            throw new K2Exception(ErrorCode.Invalid, $"cannot read the CA file {path}: {failure.Message}", failure);
        }

        return authorities.Count > 0
            ? authorities
            : throw new K2Exception(ErrorCode.Invalid, $"the CA file {path} holds no certificate in PEM form");
    }

    private string Explain(string host, X509Chain? chain, SslPolicyErrors errors)
    {
        var faults = chain?.ChainStatus.Aggregate(X509ChainStatusFlags.NoError, (all, fault) => all | fault.Status) ?? 0;
        const X509ChainStatusFlags Unsigned =
            X509ChainStatusFlags.UntrustedRoot | X509ChainStatusFlags.PartialChain | X509ChainStatusFlags.NotSignatureValid;
        return errors switch
        {
            _ when (faults & Unsigned) != 0 => $"its certificate is not signed by an authority in {_source}",
            _ when (faults & X509ChainStatusFlags.NotTimeValid) != 0 => "its certificate has expired, or is not valid yet",
            SslPolicyErrors.RemoteCertificateNameMismatch => $"its certificate is not for the host {host}",
            _ => $"its certificate is not acceptable ({(faults != 0 ? $"{faults}" : $"{errors}")})",
        };
    }
}

internal sealed class UntrustedException(string message) : AuthenticationException(message);
