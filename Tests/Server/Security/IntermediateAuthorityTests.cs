using K2Fast.Client;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server.Security;

internal sealed class IntermediateAuthorityTests
{
    [Test]
    public async Task It_is_an_anchor_for_a_node_its_oracle_and_its_clients()
    {
        using var tls = new TestCertificates();
        tls.UseIntermediateAuthority();
        using var oracle = new TestOracle(tlsFolder: tls.Folder);
        using var node = new TestNode(settings => settings with { TlsFolder = tls.Folder, Oracles = [oracle.EndPoint] });
        await using var db = await K2Client.ConnectAsync(node.Address, new K2ClientOptions { CaFile = tls.AuthorityPath });

        await db.PutAsync("key", "value");

        Assert.That($"{await db.GetAsync("key")}", Is.EqualTo("value"));
    }

    [Test]
    public async Task Another_of_the_same_name_does_not_stand_in_for_it()
    {
        using TestCertificates own = new(), namesake = new();
        own.UseIntermediateAuthority();
        namesake.UseIntermediateAuthority();
        using var node = new TestNode(settings => settings with { TlsFolder = own.Folder });

        await Assert.ThatAsync(
            async () => await K2Client.ConnectAsync(node.Address, new K2ClientOptions { CaFile = namesake.AuthorityPath }),
            Throws.TypeOf<K2Exception>().With.Message.Contains("not signed by an authority"));

        File.Copy(own.AuthorityPath, namesake.AuthorityPath, overwrite: true);
        Assert.That(
            () => TlsFolder.Load(namesake.Folder),
            Throws.TypeOf<NodeException>().With.Message.EndsWith("is not signed by the authority in ca.pem"));
    }
}
