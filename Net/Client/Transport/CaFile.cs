using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace K2Fast.Client;

/// <summary>Reads the authorities that a client trusts.</summary>
internal static class CaFile
{
    private const int LongestFile = 4 * 1024 * 1024;

    /// <summary>Null if the options ask for no TLS.</summary>
    public static ServerTrust? TrustOf(K2ClientOptions options) => options switch
    {
        { Trust: { } given } => given,
        { CaFile: { } path } => new ServerTrust(Load(path), path),
        { Tls: true } => new ServerTrust(authorities: null, file: null),
        _ => null,
    };

    private static X509Certificate2Collection Load(string path)
    {
        X509Certificate2Collection authorities;
        try
        {
            using var file = File.OpenText(path);
            var text = new char[LongestFile];
            authorities = PemText.Certificates(new string(text, 0, file.ReadBlock(text)));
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
}
