using K2Fast.Runtime;
using K2Fast.Server;
using K2Fast.Tests.Support;
using Microsoft.Extensions.Logging.Abstractions;

namespace K2Fast.Tests.Server.Security;

internal sealed class CertificateWatchTests
{
    private TestCertificates _own, _other;
    private StillTime _time;
    private TroubleList _troubles;
    private CertificateWatch _watch;
    private TlsCredentials _inUse;

    [SetUp]
    public void FollowFolder()
    {
        (_own, _other, _time) = (new TestCertificates(), new TestCertificates(), new StillTime());
        _troubles = new TroubleList(NullLogger.Instance, _time);
        _watch = new CertificateWatch(_troubles, NullLogger.Instance, _time);
        _inUse = _watch.FollowFolder(_own.Folder);
    }

    [TearDown]
    public void RemoveFolders()
    {
        _watch.Dispose();
        _troubles.Dispose();
        _own.Dispose();
        _other.Dispose();
    }

    [Test]
    public void A_certificate_is_a_warning_for_its_last_30_days_and_then_critical()
    {
        var end = new DateTimeOffset(_inUse.Certificate.NotAfter);
        var date = TlsFolder.Show(end.UtcDateTime);

        Assert.That(TroublesAt(end.AddDays(-30).AddSeconds(-1)), Is.Empty);
        Assert.That(TroublesAt(end.AddDays(-30)), Is.EqualTo([$"warning: the certificate in DIR/node.pem expires on {date}"]));
        Assert.That(
            TroublesAt(end.AddSeconds(1)),
            Is.EqualTo([$"critical: the certificate in DIR/node.pem expired on {date}, so new connections fail"]));
    }

    [Test]
    public void The_authority_that_counts_is_the_one_that_signed_the_certificate()
    {
        _other.UseIntermediateAuthority();
        var signer = _other.Credentials.Authorities[0];
        File.WriteAllText(_other.AuthorityPath, File.ReadAllText(_own.AuthorityPath) + File.ReadAllText(_other.AuthorityPath));
        _own.CopyFrom(_other);

        Assert.That(
            TroublesAt(signer.NotAfter.AddDays(-1)),
            Does.Contain($"warning: the certificate in DIR/ca.pem expires on {TlsFolder.Show(signer.NotAfter)}"));
    }

    [Test]
    public void A_file_that_is_followed_by_two_paths_is_listed_once()
    {
        _watch.FollowFolder(Path.GetRelativePath(Environment.CurrentDirectory, _own.Folder));

        Assert.That(_watch.InUse.Select(each => each.File), Is.EquivalentTo([_own.PathOf("node.pem"), _own.AuthorityPath]));
    }

    [Test]
    public void Files_that_are_still_being_copied_are_neither_loaded_nor_a_trouble()
    {
        foreach (var file in (string[])["node.pem", "node.key", "ca.pem"])
        {
            File.Copy(_other.PathOf(file), _own.PathOf(file), overwrite: true);
            _watch.Look();
            Assert.That(_troubles.Current, Is.Empty);
        }

        _watch.Look();

        Assert.That(_inUse.Certificate.RawData, Is.EqualTo(_other.Credentials.Certificate.RawData));
    }

    [Test]
    public void A_bad_file_leaves_the_old_certificates_in_use_until_it_is_mended(
        [Values("ca.pem", "node.pem", "node.key")] string file, [Values("half", "empty", "missing", "foreign")] string fault)
    {
        var (path, old) = (_own.PathOf(file), _inUse.Certificate.RawData);
        var text = File.ReadAllText(path);
        File.Delete(path);
        if (fault == "foreign")
            File.Copy(_other.PathOf(file), path);
        else if (fault != "missing")
            File.WriteAllText(path, text[..(fault == "half" ? text.Length / 2 : 0)]);

        Assert.That(
            TroublesAt(_time.Now).Single(),
            Does.StartWith("warning: new certificates are refused, and the old ones stay in use: ").And.Contain(file));
        Assert.That(_inUse.Certificate.RawData, Is.EqualTo(old));

        _own.CopyFrom(_other);

        Assert.That(TroublesAt(_time.Now), Is.Empty);
        Assert.That(_inUse.Certificate.RawData, Is.EqualTo(_other.Credentials.Certificate.RawData));
    }

    [Test]
    public void An_expired_certificate_does_not_replace_a_good_one()
    {
        _own.Expire();

        Assert.That(TroublesAt(_time.Now).Single(), Does.Contain("the old ones stay in use: DIR/node.pem expired on"));
        Assert.That(_inUse.Certificate.NotAfter, Is.GreaterThan(DateTime.Now));
    }

    [Test]
    public void A_certificate_that_lacks_the_advertised_host_is_a_trouble_until_it_has_it()
    {
        _watch.FollowFolder(_other.Folder, "db1.invalid");
        Assert.That(TroublesAt(_time.Now).Single(), Does.Contain("is not for the advertised host db1.invalid"));

        Authority.Open(_other.Folder).Issue(["db1.invalid"], Authority.NodeLifetime);

        Assert.That(TroublesAt(_time.Now), Is.Empty);
    }

    private string[] TroublesAt(DateTimeOffset now)
    {
        _time.Now = now;
        _watch.Look();
        _watch.Look();
        return
        [
            .. from trouble in _troubles.Current
               let severity = trouble.Kind.IsCritical() ? "critical" : "warning"
               select $"{severity}: {trouble.Problem.Replace(_own.Folder, "DIR", StringComparison.Ordinal)}",
        ];
    }

    /// <summary>Its timers never fire, so the watch looks only when a test says so.</summary>
    private sealed class StillTime : TimeProvider
    {
        public DateTimeOffset Now { get; set; } = DateTimeOffset.UtcNow;

        public override DateTimeOffset GetUtcNow() => Now;

        public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period) =>
            base.CreateTimer(_ => { }, state, dueTime, period);
    }
}
