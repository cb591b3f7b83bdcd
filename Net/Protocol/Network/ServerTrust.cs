using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography.X509Certificates;

namespace K2Fast.Protocol;

/// <summary>Accepts a server's certificate if it leads to an anchor, and is for the host that was dialled.</summary>
/// <param name="authorities">Null for those of the system.</param>
/// <param name="file">Where they came from, for messages.</param>
internal sealed class ServerTrust(X509Certificate2Collection? authorities, string? file)
{
    private readonly TrustAnchors _anchors = new(authorities);

    /// <summary>For a handshake, which fails with an <see cref="UntrustedException"/> on a bad certificate.</summary>
    /// <param name="host">Null for an HTTP handler, which fills it in.</param>
    public SslClientAuthenticationOptions For(string? host) => new()
    {
        TargetHost = host,
        AllowRenegotiation = false,
        CertificateChainPolicy = _anchors.NewPolicy(),
        RemoteCertificateValidationCallback = (stream, _, chain, errors) =>
            FaultOf(((SslStream)stream).TargetHostName, chain, errors) is { } fault
                ? throw new UntrustedException(fault)
                : true,
    };

    private string? FaultOf(string host, X509Chain? chain, SslPolicyErrors errors)
    {
        if (errors == SslPolicyErrors.None)
            return null;
        if (chain is null || errors.HasFlag(SslPolicyErrors.RemoteCertificateNotAvailable))
            return "it showed no certificate";

        var faults = _anchors.FaultsOf(chain);
        return faults switch
        {
            _ when (faults & TrustAnchors.Unsigned) != 0 =>
                $"its certificate is not signed by an authority in {file ?? "the system's store"}",
            _ when faults.HasFlag(X509ChainStatusFlags.NotTimeValid) => "its certificate has expired, or is not valid yet",
            not X509ChainStatusFlags.NoError => $"its certificate is not acceptable ({faults})",
            _ when errors.HasFlag(SslPolicyErrors.RemoteCertificateNameMismatch) => $"its certificate is not for the host {host}",
            _ => _anchors.PathOf(chain) is [] ? $"its certificate is not acceptable ({errors})" : null,
        };
    }
}

internal sealed class UntrustedException(string message) : AuthenticationException(message);
