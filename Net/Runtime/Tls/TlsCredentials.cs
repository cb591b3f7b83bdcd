using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography.X509Certificates;

namespace K2Fast.Runtime;

/// <summary>
/// Whom a process trusts, and what it shows. Any certificate that the authority has signed is a node's, whatever names it holds:
/// nodes and oracles trust each other alike, so a name would keep none of them from anything.
/// </summary>
/// <param name="certificate">With its private key.</param>
/// <param name="intermediates">Those between the certificate and its authority, if any.</param>
internal sealed class TlsCredentials(
    X509Certificate2Collection authorities, X509Certificate2 certificate, X509Certificate2Collection? intermediates = null)
{
    private const SslProtocols Versions = SslProtocols.Tls12 | SslProtocols.Tls13;

    private readonly SslStreamCertificateContext _shown =
        SslStreamCertificateContext.Create(certificate, [.. intermediates ?? [], .. authorities], offline: true);

    public X509Certificate2 Certificate => certificate;

    /// <summary>Says why the other side of a handshake is no node, or null if it is one.</summary>
    public static string? Judge(X509Chain? chain, SslPolicyErrors errors)
    {
        if (chain is null || errors.HasFlag(SslPolicyErrors.RemoteCertificateNotAvailable))
            return "it showed no certificate";
        return (errors & ~SslPolicyErrors.RemoteCertificateNameMismatch) == SslPolicyErrors.None
            ? null
            : $"its certificate {FaultOf(chain) ?? "is not valid"}";
    }

    /// <summary>Says what keeps a certificate from being a node's, as in "it has expired", or null if nothing does.</summary>
    public static string? FaultOf(X509Chain chain) =>
        chain.ChainStatus.Aggregate(X509ChainStatusFlags.NoError, (all, each) => all | each.Status) switch
        {
            X509ChainStatusFlags.NoError => null,
            X509ChainStatusFlags.NotTimeValid => "has expired, or is not valid yet",
            X509ChainStatusFlags.NotValidForUsage => "is not meant for both servers and clients",
            _ => "is not signed by the authority in ca.pem",
        };

    /// <summary>Trusts the authority alone, and fetches nothing, since a loop must never wait for the network.</summary>
    public X509ChainPolicy NewPolicy()
    {
        var policy = new X509ChainPolicy
        {
            TrustMode = X509ChainTrustMode.CustomRootTrust,
            RevocationMode = X509RevocationMode.NoCheck,
            DisableCertificateDownloads = true,
        };
        policy.CustomTrustStore.AddRange(authorities);
        return policy;
    }

    /// <summary>Sessions are never resumed or renegotiated, so each connection's certificate is judged exactly once.</summary>
    public SslServerAuthenticationOptions ForAccepting(RemoteCertificateValidationCallback judge) => new()
    {
        ServerCertificateContext = _shown,
        ClientCertificateRequired = true,
        CertificateChainPolicy = NewPolicy(),
        RemoteCertificateValidationCallback = judge,
        EnabledSslProtocols = Versions,
        AllowRenegotiation = false,
        AllowTlsResume = false,
    };

    /// <summary>Asks for no certificate.</summary>
    public SslServerAuthenticationOptions ForAcceptingAnybody() =>
        new() { ServerCertificateContext = _shown, EnabledSslProtocols = Versions, AllowRenegotiation = false };

    public SslClientAuthenticationOptions ForDialling(RemoteCertificateValidationCallback judge) => new()
    {
        TargetHost = "",
        ClientCertificateContext = _shown,
        CertificateChainPolicy = NewPolicy(),
        RemoteCertificateValidationCallback = judge,
        EnabledSslProtocols = Versions,
        AllowRenegotiation = false,
        AllowTlsResume = false,
    };
}
