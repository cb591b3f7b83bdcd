using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>Certificates and keys on disk. Whatever is wrong is a <see cref="NodeException"/> that names the file.</summary>
internal static class PemFile
{
    private const int LongestFile = 1024 * 1024;
    private const string RsaKey = "1.2.840.113549.1.1.1", EllipticCurveKey = "1.2.840.10045.2.1";

    private const UnixFileMode Secret = UnixFileMode.UserRead | UnixFileMode.UserWrite;
    private const UnixFileMode Public = Secret | UnixFileMode.GroupRead | UnixFileMode.OtherRead;

    /// <summary>Returns at least one.</summary>
    public static X509Certificate2Collection ReadCertificates(string path)
    {
        X509Certificate2Collection certificates;
        try
        {
            certificates = PemText.Certificates(Read(path));
        }
        catch (CryptographicException)
        {
            throw Invalid($"{path} holds a damaged certificate");
        }

        return certificates.Count > 0 ? certificates : throw Invalid($"{path} holds no certificate in PEM form");
    }

    /// <summary>Returns the first of a file's certificates, with its private key.</summary>
    public static X509Certificate2 JoinKey(X509Certificate2Collection chain, string certificatePath, string keyPath)
    {
        if (chain[0].GetKeyAlgorithm() is not (RsaKey or EllipticCurveKey))
            throw Invalid($"{certificatePath} is for a kind of key that is not supported: use ECDSA or plain RSA");
        using (var signer = (AsymmetricAlgorithm?)chain[0].GetRSAPublicKey() ?? chain[0].GetECDsaPublicKey())
        {
            if (signer is null)
                throw Invalid($"the key usage in {certificatePath} does not allow signatures");
        }

        var key = Read(keyPath);
        if (!key.Contains("PRIVATE KEY-----", StringComparison.Ordinal) || key.Contains("ENCRYPTED", StringComparison.Ordinal))
            throw Invalid($"{keyPath} holds no unencrypted private key in PEM form");
        if (!PemEncoding.TryFind(key, out _))
            throw Invalid($"{keyPath} holds a damaged key");
        try
        {
            return X509Certificate2.CreateFromPem(chain[0].ExportCertificatePem(), key);
        }
        catch (Exception failure) when (failure is CryptographicException or ArgumentException)
        {
            var which = chain.Count > 1 ? "the first certificate in " : "";
            throw Invalid($"{keyPath} is not the key of {which}{certificatePath}");
        }
    }

    /// <summary>Makes the key first if there is none. One that exists is never written to.</summary>
    public static ECDsa OpenKey(string path)
    {
        var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        if (!File.Exists(path))
            Write(path, key.ExportPkcs8PrivateKeyPem(), Secret, overwrite: false);
        try
        {
            key.ImportFromPem(Read(path));
            _ = key.SignData([], HashAlgorithmName.SHA256);
            return key;
        }
        catch (Exception failure) when (failure is CryptographicException or ArgumentException)
        {
            throw Invalid($"{path} holds no unencrypted ECDSA private key: move it away to have a new one made");
        }
    }

    public static void WriteCertificate(string path, X509Certificate2 certificate) =>
        Write(path, certificate.ExportCertificatePem(), Public, overwrite: true);

    private static NodeException Invalid(string message) => new(ErrorCode.Invalid, message);

    private static string Read(string path)
    {
        try
        {
            using var reader = new StreamReader(path);
            var text = new char[LongestFile + 1];
            var length = reader.ReadBlock(text);
            return length <= LongestFile ? new string(text, 0, length) : throw Invalid($"{path} is longer than 1 MiB");
        }
        catch (FileNotFoundException)
        {
            throw Invalid($"{path} is missing: copy it from the folder that `k2fast certs` made");
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            throw Invalid($"cannot read {path}: {failure.GetBaseException().Message}");
        }
    }

    /// <summary>The file appears whole or not at all, and is never readable by more than it should be.</summary>
    private static void Write(string path, string pem, UnixFileMode mode, bool overwrite)
    {
        path = Links.Follow(path);
        var draft = $"{path}.{Path.GetRandomFileName()}";
        var options = new FileStreamOptions { Mode = FileMode.CreateNew, Access = FileAccess.Write };
        if (!OperatingSystem.IsWindows())
            options.UnixCreateMode = mode;
        try
        {
            using (var file = new FileStream(draft, options))
            {
                file.Write(Encoding.ASCII.GetBytes(pem + "\n"));
                file.Flush(flushToDisk: true);
            }

            File.Move(draft, path, overwrite);
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            if (File.Exists(draft))
                File.Delete(draft);
            throw Invalid($"cannot write {path}: {failure.GetBaseException().Message}");
        }
    }
}
