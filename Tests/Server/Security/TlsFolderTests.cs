using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server.Security;

internal sealed class TlsFolderTests
{
    private const string Damaged = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----";

    private TestCertificates _own, _other;

    [SetUp]
    public void MakeFolders() => (_own, _other) = (new TestCertificates(), new TestCertificates());

    [TearDown]
    public void RemoveFolders()
    {
        _own.Dispose();
        _other.Dispose();
    }

    [Test]
    public void A_node_needs_no_key_of_the_authority_and_minds_no_byte_order_mark_or_crlf()
    {
        File.Delete(_own.PathOf("ca.key"));
        foreach (var file in Directory.GetFiles(_own.Folder))
            File.WriteAllText(file, "\uFEFF" + File.ReadAllText(file).ReplaceLineEndings("\r\n"));

        Assert.That(TlsFolder.Load(_own.Folder).Certificate.HasPrivateKey, Is.True);
    }

    [Test]
    public void A_missing_folder_is_named() => Assert.That(
        () => TlsFolder.Load(_own.PathOf("none")),
        Throws.TypeOf<NodeException>().With.Message.Contains("there is no TLS folder"));

    [Test]
    public void A_missing_file_is_named([Values("ca.pem", "node.pem", "node.key")] string file)
    {
        File.Delete(_own.PathOf(file));

        Assert.That(Refusal(), Does.StartWith($"DIR/{file} is missing"));
    }

    [TestCase("ca.pem", "DIR/node.pem is not signed by the authority in ca.pem")]
    [TestCase("node.pem", "DIR/node.key is not the key of DIR/node.pem")]
    [TestCase("node.key", "DIR/node.key is not the key of DIR/node.pem")]
    public void A_file_from_another_folder_is_named(string file, string refusal)
    {
        File.Copy(_other.PathOf(file), _own.PathOf(file), overwrite: true);

        Assert.That(Refusal(), Is.EqualTo(refusal));
    }

    [TestCase("ca.pem", "", "DIR/ca.pem holds no certificate in PEM form")]
    [TestCase("node.pem", Damaged, "DIR/node.pem holds a damaged certificate")]
    [TestCase("node.key", "hello", "DIR/node.key holds no unencrypted private key in PEM form")]
    [TestCase("node.key", "-----BEGIN PRIVATE KEY-----\nAAAA", "DIR/node.key holds a damaged key")]
    public void A_file_that_is_not_what_it_should_be_is_named(string file, string text, string refusal)
    {
        File.WriteAllText(_own.PathOf(file), text);

        Assert.That(Refusal(), Is.EqualTo(refusal));
    }

    [Test]
    public void Authorities_may_be_joined_with_no_line_break_but_none_may_be_cut_short()
    {
        var joined = File.ReadAllText(_own.AuthorityPath).TrimEnd() + File.ReadAllText(_other.AuthorityPath);
        File.WriteAllText(_own.AuthorityPath, joined);
        Assert.That(TlsFolder.Load(_own.Folder).Authorities, Has.Count.EqualTo(2));

        File.WriteAllText(_own.AuthorityPath, joined[..^100]);
        Assert.That(Refusal(), Is.EqualTo("DIR/ca.pem holds a damaged certificate"));
    }

    [Test]
    public void A_chain_in_the_wrong_order_is_told_from_a_wrong_key()
    {
        var path = _own.PathOf("node.pem");
        File.WriteAllText(path, File.ReadAllText(_own.AuthorityPath) + File.ReadAllText(path));

        Assert.That(Refusal(), Is.EqualTo("DIR/node.key is not the key of the first certificate in DIR/node.pem"));
    }

    [TestCase("1.3.101.112", X509KeyUsageFlags.DigitalSignature, "DIR/node.pem is for a kind of key that is not supported")]
    [TestCase(null, X509KeyUsageFlags.KeyAgreement, "the key usage in DIR/node.pem does not allow signatures")]
    public void A_key_that_tls_cannot_use_is_told_from_a_wrong_key(string? algorithm, X509KeyUsageFlags usage, string refusal)
    {
        using var key = PemFile.OpenKey(_own.PathOf("node.key"));
        var shown = algorithm is null ? new PublicKey(key) : new PublicKey(new Oid(algorithm), null, new(new byte[32]));
        var request = new CertificateRequest(new X500DistinguishedName("CN=node"), shown, HashAlgorithmName.SHA256);
        request.CertificateExtensions.Add(new X509KeyUsageExtension(usage, critical: true));
        var (signer, now) = (X509SignatureGenerator.CreateForECDsa(key), DateTimeOffset.UtcNow);
        PemFile.WriteCertificate(_own.PathOf("node.pem"), request.Create(request.SubjectName, signer, now, now.AddDays(1), [1]));

        Assert.That(Refusal(), Does.StartWith(refusal));
    }

    [Test]
    public void An_expired_certificate_is_named_with_its_date_and_the_remedy()
    {
        _own.Expire();

        Assert.That(Refusal(), Does.Match(@"^DIR/node.pem expired on \d{4}-.* UTC: run `k2fast certs` again to renew it$"));
    }

    private string Refusal() => Assert.Throws<NodeException>(() => TlsFolder.Load(_own.Folder))!
        .Message.Replace(_own.Folder, "DIR", StringComparison.Ordinal);
}
