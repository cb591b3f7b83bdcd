using Etcdserverpb;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cluster;

internal sealed class WatchTests : ClusterTest
{
    [Test]
    public async Task A_watch_whose_changes_were_compacted_ends_and_the_next_shows_them()
    {
        using var late = new CancellationTokenSource(K2FastProcess.Timeout);
        using var endpoints = new EtcdEndpoints([new Uri(Etcd.Url)], tls: null);
        using var etcd = new Etcd(endpoints, "/watched/");
        await etcd.TryAsync(etcd.Change().Put("live/gone", ""), late.Token);
        var told = new List<string>();
        void Tell(EtcdListing listing) => told.Add(string.Join(' ', listing.Entries.Keys));

        // The first listing is told before the watch begins.
        await etcd.FollowAsync(
            "live/",
            listing =>
            {
                Tell(listing);
                ChangeAndCompactAsync().GetAwaiter().GetResult();
            },
            late.Token);
        var again = etcd.FollowAsync(
            "live/",
            listing =>
            {
                Tell(listing);
                late.Cancel();
            },
            late.Token);

        Assert.That(() => again, Throws.InstanceOf<OperationCanceledException>());
        Assert.That(told, Is.EqualTo(["live/gone", "live/new"]));

        async Task ChangeAndCompactAsync()
        {
            await etcd.TryAsync(etcd.Change().Delete("live/gone"), late.Token);
            var revision = await etcd.TryAsync(etcd.Change().Put("live/new", ""), late.Token);
            var request = new CompactionRequest { Revision = revision!.Value, Physical = true };
            await endpoints.CallAsync(
                (channel, options) => new KV.KVClient(channel).CompactAsync(request, options).ResponseAsync, null, late.Token);
        }
    }
}
