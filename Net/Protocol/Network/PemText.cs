using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace K2Fast.Protocol;

/// <summary>Reads certificates in PEM form. The framework alone passes over any that it cannot read, and says nothing.</summary>
internal static class PemText
{
    /// <exception cref="CryptographicException">One is damaged or cut short.</exception>
    public static X509Certificate2Collection Certificates(string text)
    {
        // `cat` joins two files on one line if the first has no final line break.
        text = text.Replace("----------BEGIN", "-----\n-----BEGIN", StringComparison.Ordinal);

        X509Certificate2Collection certificates = [];
        certificates.ImportFromPem(text);
        var begun = text.Split('\n', '\r').Count(line => line.Trim() == "-----BEGIN CERTIFICATE-----");
        return certificates.Count >= begun ? certificates : throw new CryptographicException("a certificate in it is incomplete");
    }
}
