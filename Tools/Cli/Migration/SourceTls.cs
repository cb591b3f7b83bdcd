using System.CommandLine;
using System.Net.Security;
using K2Fast.Protocol;
using K2Fast.Server;

namespace K2Fast.Cli.Migration;

/// <summary>Whom an import trusts to be its source, and the certificate that it shows there.</summary>
internal sealed class SourceTls
{
    private static readonly Option<string> Ca = new("--source-ca")
    {
        Description = "For rediss:// and etcds://: trust the authorities in this PEM file, and not the system's",
        HelpName = "FILE",
    };

    private static readonly Option<string> Certificate = new("--source-cert")
    {
        Description = "For rediss:// and etcds://: show this client certificate",
        HelpName = "FILE",
    };

    private static readonly Option<string> Key = new("--source-key")
    {
        Description = "The private key of --source-cert, if it is in another file",
        HelpName = "FILE",
    };

    private readonly ServerTrust _trust;
    private readonly SslStreamCertificateContext? _shown;

    private SourceTls(string? authorityFile, string? certificateFile, string? keyFile)
    {
        if (Array.Find([authorityFile, certificateFile, keyFile], file => file is not null && !File.Exists(file)) is { } missing)
            throw new CommandException(ErrorCode.Invalid, $"there is no file {missing}");

        _trust = new ServerTrust(authorityFile is null ? null : PemFile.ReadCertificates(authorityFile), authorityFile);
        if (certificateFile is not null)
        {
            var chain = PemFile.ReadCertificates(certificateFile);
            var certificate = PemFile.JoinKey(chain, certificateFile, keyFile ?? certificateFile);
            _shown = SslStreamCertificateContext.Create(certificate, chain, offline: true);
        }
        else if (keyFile is not null)
        {
            throw new UsageException("a key needs its certificate; give --source-cert");
        }
    }

    public static IReadOnlyList<Option<string>> Options { get; } = [Ca, Certificate, Key];

    /// <summary>Null for a source without TLS.</summary>
    public static SourceTls? For(SourceUrl url, ParseResult parsed, Func<string, string?> variable)
    {
        if (!url.UsesTls)
        {
            RefuseOptions(parsed);
            return null;
        }

        string? FileOf(Option<string> option, string etcdVariable) =>
            parsed.GetValue(option) ?? (url.Kind == SourceKind.Etcd ? variable(etcdVariable) : null);
        return new SourceTls(FileOf(Ca, "ETCDCTL_CACERT"), FileOf(Certificate, "ETCDCTL_CERT"), FileOf(Key, "ETCDCTL_KEY"));
    }

    /// <summary>For a source without TLS. Whoever names a certificate believes that the connection is protected.</summary>
    public static void RefuseOptions(ParseResult parsed)
    {
        if (Options.FirstOrDefault(option => parsed.GetValue(option) is not null) is { } given)
            throw new UsageException($"{given.Name} is only for a source with TLS: rediss:// or etcds://");
    }

    /// <param name="host">Null for an HTTP handler, which fills it in.</param>
    public SslClientAuthenticationOptions NewOptions(string? host)
    {
        var options = _trust.For(host);
        options.ClientCertificateContext = _shown;
        return options;
    }
}
