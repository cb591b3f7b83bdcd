using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text;

namespace K2Fast.Server;

/// <summary>Certificates and keys on disk. Whatever is wrong is a <see cref="NodeException"/> that names the file.</summary>
internal static class PemFile
{
    private const int LongestFile = 1024 * 1024;

    private const UnixFileMode Secret = UnixFileMode.UserRead | UnixFileMode.UserWrite;
    private const UnixFileMode Public = Secret | UnixFileMode.GroupRead | UnixFileMode.OtherRead;

    /// <summary>Returns at least one.</summary>
    public static X509Certificate2Collection ReadCertificates(string path)
    {
        X509Certificate2Collection certificates = [];
        try
        {
            certificates.ImportFromPem(Read(path));
        }
        catch (CryptographicException)
        {
            throw Invalid($"{path} holds a damaged certificate");
        }

        return certificates.Count > 0 ? certificates : throw Invalid($"{path} holds no certificate in PEM form");
    }

    public static X509Certificate2 JoinKey(X509Certificate2 certificate, string certificatePath, string keyPath)
    {
        var key = Read(keyPath);
        if (!key.Contains("PRIVATE KEY-----", StringComparison.Ordinal) || key.Contains("ENCRYPTED", StringComparison.Ordinal))
            throw Invalid($"{keyPath} holds no unencrypted private key in PEM form");
        try
        {
            return X509Certificate2.CreateFromPem(certificate.ExportCertificatePem(), key);
        }
        catch (Exception failure) when (failure is CryptographicException or ArgumentException)
        {
            throw Invalid($"{keyPath} is not the key of {certificatePath}");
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
