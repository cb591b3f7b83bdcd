using System.Text.RegularExpressions;
using K2Fast.Storage;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Storage;

internal sealed class RadosTests
{
    private static RadosSettings NewNamespace() => CephCluster.Shared.NewNamespace();

    [Test]
    public void The_key_is_accepted_and_namespaces_are_stores_apart([Values("k2fast", "client.k2fast")] string user)
    {
        var settings = NewNamespace() with { User = user };
        var id = Identify(settings);

        Assert.That(Identify(settings), Is.EqualTo(id));
        Assert.That(Identify(NewNamespace()), Is.Not.EqualTo(id));
    }

    [Test]
    public void No_key_and_a_wrong_key_are_refused()
    {
        AssertRefused(NewNamespace() with { Keyring = null }, "cannot connect as client.k2fast");

        var lines = File.ReadAllLines(CephCluster.Shared.Keyring);
        var wrongKey = CephCluster.Shared.Admin("auth", "get-key", "client.admin");
        var keyring = CephCluster.Shared.Keyring + ".wrong";
        File.WriteAllLines(keyring, [lines[0], $"key = {wrongKey}"]);
        var message = AssertRefused(NewNamespace() with { Keyring = keyring }, "cannot connect as client.k2fast");
        Assert.That(message, Does.Not.Contain(wrongKey));
    }

    [Test]
    public void A_user_is_kept_to_the_namespace_that_its_key_allows()
    {
        var settings = NewNamespace() with { User = "narrow", Keyring = CephCluster.Shared.Keyring + ".narrow" };
        var capability = $"allow rw pool={settings.Pool} namespace={settings.Namespace}";
        var key = CephCluster.Shared.Admin("auth", "get-or-create", "client.narrow", "mon", "allow r", "osd", capability);
        File.WriteAllText(settings.Keyring, key);

        using var site = new LogSite(LogPlace.Ceph, _ => RadosBackEnd.Connect(settings));
        site.Take().Commit(0);
        Assert.That(site.FilesEndingIn(".log"), Is.Not.Empty);
        AssertRefused(settings with { Namespace = "another" }, "client.narrow lacks the capability");
    }

    [Test]
    public void A_mistake_in_the_settings_is_named()
    {
        AssertRefused(NewNamespace() with { Pool = "nowhere" }, "cannot open the pool 'nowhere'");
        AssertRefused(NewNamespace() with { ConfigFile = "/nowhere/ceph.conf" }, "cannot read the configuration /nowhere");
        AssertRefused(NewNamespace() with { Keyring = "/nowhere/keyring" }, "there is no keyring /nowhere/keyring");
        AssertRefused(NewNamespace() with { Namespace = "" }, "may be empty");
    }

    [Test]
    public void A_file_may_be_larger_than_an_object()
    {
        using var site = new LogSite(LogPlace.Ceph);
        var path = Path.Join(site.ShardFolder, "large");
        var (written, read) = (new byte[RadosFile.ObjectBytes + 1000], new byte[RadosFile.ObjectBytes + 2000]);
        new Random(1).NextBytes(written);
        using var file = site.BackEnd.Create(path, FileUse.Write);
        file.Write(0, written.AsSpan(..^1500));
        file.Write(written.Length - 1500, written.AsSpan(^1500));

        Assert.That(file.Length, Is.EqualTo(written.Length));
        Assert.That(read.AsSpan(0, file.Read(0, read)).SequenceEqual(written));
        site.BackEnd.Delete(path);
        Assert.That(site.FilesEndingIn(""), Is.Empty);
    }

    [Test]
    public async Task A_write_that_hangs_fails_the_log_and_holds_up_neither_its_disposal_nor_the_next_owner()
    {
        var settings = NewNamespace();
        using var site = new LogSite(LogPlace.Ceph, _ => RadosBackEnd.Connect(settings));
        using var impatient = RadosBackEnd.Connect(settings with { Timeout = TimeSpan.FromSeconds(5) });
        var (failing, disposed) = (site.Open(0, impatient).Take().Commit(0), site.Open(1, impatient).Take().Commit(0));
        var durable = failing.Log.Durable;
        using var osd = CephCluster.Shared.Osd(0);
        await osd.SignalAsync("STOP");
        try
        {
            failing.Append(1);
            failing.Turn();
            disposed.Append(1);
            disposed.Turn();
            await Task.Run(disposed.Dispose).WaitAsync(K2FastProcess.Timeout);
            Assert.That(
                () => failing.RunUntil(() => false), Throws.TypeOf<StorageException>().With.Message.Contains("within 5 s"));
        }
        finally
        {
            await osd.SignalAsync("CONT");
        }

        Assert.That(failing.Log.Durable, Is.EqualTo(durable));
        int[] either = [0, 1];
        Assert.That(site.Take().Records, Is.EqualTo(either).Or.EqualTo(either[..1]));
    }

    [Test]
    public void A_blocklisted_client_fails_its_log_and_then_takes_it_again_on_a_new_connection()
    {
        var pool = new RadosPool(NewNamespace());
        using var site = new LogSite(LogPlace.Ceph, _ => new RadosBackEnd(pool));
        var owner = site.Take().Commit(0);
        CephCluster.Shared.Admin("osd", "blocklist", "add", pool.Address);

        // The OSD hears of it a little later, and takes flushes until then.
        var failure = Assert.Throws<StorageException>(() => owner.Commit(1, count: 100_000))!;
        var acknowledged = owner.Records[..^1];
        Assert.That(site.Take().Commit(owner.Records.Count).Records, Is.SupersetOf(acknowledged));
        Assert.That(failure.Message, Does.Contain("blocklisted"));
    }

    [Test]
    public void A_full_pool_is_reported_and_then_served_again_with_nothing_lost()
    {
        using var site = new LogSite(LogPlace.Ceph) { Settings = LogSettings.Shared };
        var owner = site.Take().Commit(0);
        SetFullRatios("0.0001", "0.0001", "0.0001");
        try
        {
            // The OSD takes a few seconds to notice. Then only the reserve takes flushes, until it is used up.
            owner.RunUntil(() => Regex.IsMatch(CephCluster.Shared.Admin("osd", "pool", "ls", "detail"), @"\bfull\b"));
            owner.RunUntil(() => owner.Log.Room == DiskRoom.Reserve);
            Assert.That(owner.Log.Space.ForPuts, Is.AtMost(0));
            Assert.That(owner.Log.Space.ForDeletes, Is.InRange(1, site.Settings.ReserveBytes));
            while (owner.Log.Room != DiskRoom.LastResort)
                owner.Commit(owner.Records.Count, length: 20_000);
            var acknowledged = owner.Records;

            owner = site.Take();
            Assert.That(owner.Records, Is.EqualTo(acknowledged));
            owner.Append(owner.Records.Count);
            owner.KeepNote(7);
            owner.RunUntil(() => owner.Log.Room == DiskRoom.LastResort);
            Assert.That(owner.Log.Durable, Is.LessThan(owner.Log.End));
        }
        finally
        {
            SetFullRatios("0.85", "0.9", "0.95");
        }

        owner.RunUntil(() => owner.Log.Durable == owner.Log.End && owner.Log.Room == DiskRoom.Enough);
        Assert.That(site.Take().Records, Is.EqualTo(owner.Records));
    }

    private static void SetFullRatios(string near, string backfill, string full)
    {
        CephCluster.Shared.Admin("osd", "set-nearfull-ratio", near);
        CephCluster.Shared.Admin("osd", "set-backfillfull-ratio", backfill);
        CephCluster.Shared.Admin("osd", "set-full-ratio", full);
    }

    private static ulong Identify(RadosSettings settings)
    {
        using var store = SharedLogStore.OpenRados(settings);
        return store.Identify(LogSite.Layout);
    }

    private static string AssertRefused(RadosSettings settings, string reason)
    {
        var message = Assert.Throws<StorageException>(() => Identify(settings))!.Message;
        Assert.That(message, Does.Contain(reason));
        return message;
    }
}
