using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography.X509Certificates;
using K2Fast.Protocol;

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

    private volatile Contents _current = new(
        authorities, SslStreamCertificateContext.Create(certificate, [.. intermediates ?? [], .. authorities], offline: true));

    public X509Certificate2 Certificate => _current.Shown.TargetCertificate;

    public X509Certificate2Collection Authorities => _current.Authorities;

    /// <summary>Says what keeps a certificate from being a node's, as in "it has expired", or null if nothing does.</summary>
    public static string? Describe(X509ChainStatusFlags faults) => faults switch
    {
        X509ChainStatusFlags.NoError => null,
        X509ChainStatusFlags.NotTimeValid => "has expired, or is not valid yet",
        X509ChainStatusFlags.NotValidForUsage => "is not meant for both servers and clients",
        _ => "is not signed by the authority in ca.pem",
    };

    public X509ChainPolicy NewPolicy() => _current.Anchors.NewPolicy();

    /// <summary>From any thread. New handshakes use the other's certificates. Open connections go on.</summary>
    public void ReplaceWith(TlsCredentials renewed) => _current = renewed._current;

    /// <summary>
    /// Sessions are never resumed or renegotiated, so each connection's certificate is judged exactly once. Any caller gets in,
    /// since it need not be a node, and one that claims to be is better told in a frame why it is not.
    /// </summary>
    /// <param name="onJudged">Hears why the other side is no node, or null if it is one.</param>
    public SslServerAuthenticationOptions ForAccepting(Action<string?> onJudged)
    {
        var current = _current;
        return new()
        {
            ServerCertificateContext = current.Shown,
            ClientCertificateRequired = true,
            CertificateChainPolicy = current.Anchors.NewPolicy(),
            RemoteCertificateValidationCallback = current.Validator(onJudged, admitsAnybody: true),
            EnabledSslProtocols = Versions,
            AllowRenegotiation = false,
            AllowTlsResume = false,
        };
    }

    /// <summary>Asks for no certificate.</summary>
    public SslServerAuthenticationOptions ForAcceptingAnybody() =>
        new() { ServerCertificateContext = _current.Shown, EnabledSslProtocols = Versions, AllowRenegotiation = false };

    /// <param name="host">Sent in the handshake, for a proxy that routes by name.</param>
    /// <param name="onJudged">Hears why the other side is no node, which fails the handshake, or null if it is one.</param>
    public SslClientAuthenticationOptions ForDialling(string host, Action<string?> onJudged)
    {
        var current = _current;
        return new()
        {
            TargetHost = host,
            ClientCertificateContext = current.Shown,
            CertificateChainPolicy = current.Anchors.NewPolicy(),
            RemoteCertificateValidationCallback = current.Validator(onJudged, admitsAnybody: false),
            EnabledSslProtocols = Versions,
            AllowRenegotiation = false,
            AllowTlsResume = false,
        };
    }

    private sealed record Contents(X509Certificate2Collection Authorities, SslStreamCertificateContext Shown)
    {
        public TrustAnchors Anchors { get; } = new(Authorities);

        public RemoteCertificateValidationCallback Validator(Action<string?> onJudged, bool admitsAnybody) =>
            (_, _, chain, errors) =>
            {
                var fault = FaultOf(chain, errors);
                onJudged(fault);
                return admitsAnybody || fault is null;
            };

        private string? FaultOf(X509Chain? chain, SslPolicyErrors errors)
        {
            if (chain is null || errors.HasFlag(SslPolicyErrors.RemoteCertificateNotAvailable))
                return "it showed no certificate";
            if (!errors.HasFlag(SslPolicyErrors.RemoteCertificateChainErrors))
                return null;
            var fault = Describe(Anchors.FaultsOf(chain)) ?? (Anchors.PathOf(chain) is [] ? "is not valid" : null);
            return fault is null ? null : $"its certificate {fault}";
        }
    }
}
