using System.Security.Cryptography.X509Certificates;

namespace K2Fast.Protocol;

/// <summary>
/// The authorities that certificates must lead to. An intermediate authority counts as much as a root does, as it does for etcd.
/// The framework trusts only roots, so its verdict on a chain is corrected here.
/// </summary>
/// <param name="authorities">Null for those of the system.</param>
internal sealed class TrustAnchors(X509Certificate2Collection? authorities)
{
    /// <summary>The faults which mean that no trusted authority signed the certificate.</summary>
    public const X509ChainStatusFlags Unsigned = Unanchored | X509ChainStatusFlags.NotSignatureValid;

    private const X509ChainStatusFlags Unanchored = X509ChainStatusFlags.UntrustedRoot | X509ChainStatusFlags.PartialChain;

    /// <summary>Whoever answers chooses the certificate, so no address in it is ever fetched.</summary>
    public X509ChainPolicy NewPolicy()
    {
        var policy = new X509ChainPolicy { RevocationMode = X509RevocationMode.NoCheck, DisableCertificateDownloads = true };
        if (authorities is not null)
        {
            policy.TrustMode = X509ChainTrustMode.CustomRootTrust;
            policy.CustomTrustStore.AddRange(authorities);
            policy.ExtraStore.AddRange(authorities);
        }

        return policy;
    }

    /// <summary>What is wrong with a chain that was built with <see cref="NewPolicy"/>, up to its first anchor.</summary>
    public X509ChainStatusFlags FaultsOf(X509Chain chain)
    {
        var faults = Combine(chain.ChainStatus);
        if (faults == X509ChainStatusFlags.NoError || PathOf(chain) is not [.., var anchor] path)
            return faults;

        // Faults of the certificates beyond the anchor do not count. Those of the chain as a whole do.
        faults &= ~Combine(chain.ChainElements.SelectMany(element => element.ChainElementStatus));
        faults |= Combine(path.SelectMany(element => element.ChainElementStatus));

        // OpenSSL does not check the dates of the last certificate in a chain that has no root.
        if (!IsCurrent(anchor.Certificate))
            faults |= X509ChainStatusFlags.NotTimeValid;
        return faults & ~Unanchored;
    }

    /// <summary>The chain's elements up to and including its first anchor. Empty if it has none.</summary>
    public X509ChainElement[] PathOf(X509Chain chain)
    {
        X509ChainElement[] elements = [.. chain.ChainElements];
        return elements[..(Array.FindIndex(elements, element => IsAnchor(element.Certificate)) + 1)];
    }

    public static bool IsCurrent(X509Certificate2 certificate) =>
        certificate.NotBefore <= DateTime.Now && DateTime.Now <= certificate.NotAfter;

    private static X509ChainStatusFlags Combine(IEnumerable<X509ChainStatus> statuses) =>
        statuses.Aggregate(X509ChainStatusFlags.NoError, (all, each) => all | each.Status);

    /// <summary>Compared by their bytes, since certificates are "equal" if only their issuers and serial numbers are.</summary>
    private bool IsAnchor(X509Certificate2 certificate) =>
        authorities?.Any(authority => authority.RawDataMemory.Span.SequenceEqual(certificate.RawDataMemory.Span)) == true;
}
