using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

internal sealed class RoutingTests : ScriptedCluster
{
    [Test]
    public void One_call_needs_one_connection()
    {
        Put(Server.Connect("node1:1"), KeyIn(3));
        Server.Pass(Duration.Minute);

        Assert.That(Server.Dials, Has.Count.EqualTo(1));
    }

    [Test]
    public void A_transaction_goes_to_the_owner_of_its_first_key([Range(0, 3)] int shard)
    {
        var db = ConnectEverywhere();

        Server.Finish(db.RunAsync(tx =>
        {
            tx.Put(KeyIn(shard), "v");
            tx.Put(EastKey, "v");
            return Task.CompletedTask;
        }));

        Assert.That((Work.Single().Core, Work[0].Header.Recorder), Is.EqualTo((Server.Map.OwnerOf(shard), shard)));
    }

    [Test]
    public void Far_keys_are_spread_over_the_clients_own_region()
    {
        var db = Server.Connect("node1:1,node3:1");

        for (var round = 0; round < 40; round++)
            Put(db, EastKey);

        Assert.That(Work.Select(request => request.Core).Distinct(), Is.EquivalentTo(Server.Map.Cores[..4].ToArray()));
        Assert.That(Server.Hellos.Select(hello => hello.Host), Has.None.EqualTo("node3"));
    }

    [Test]
    public void A_replica_or_as_of_read_goes_to_the_regions_copy([Values] bool isAsOf)
    {
        var db = ConnectEverywhere();
        var options = isAsOf ? ReadOptions.AsOf(new(5, 6)) : ReadOptions.Replica;

        for (var round = 0; round < 4; round++)
        {
            Server.Finish(db.ExecuteAsync(new Batch().Get(EastKey), options).AsTask());
            Server.Finish(() => db.ScanAsync(KeyRange.Prefix("east/"), options).ToListAsync().AsTask());
        }

        Assert.That(Work.Select(request => request.Core), Has.Exactly(8).EqualTo(Server.Map.HolderOf(4, region: 0)));
    }

    [Test]
    public void A_move_is_followed_to_a_node_that_has_just_joined()
    {
        var db = ConnectEverywhere();

        Place([1, 2, 3, 4], shard => CoreId.Of(shard == 0 ? 4 : 1, 1));

        Assert.That(SettledCoreOf(db, KeyIn(0)), Is.EqualTo(CoreId.Of(4, 1)));
        Assert.That(Server.Requests.Where(request => request.Header.Kind == RequestKind.Map).Select(map => map.Core), Is.Unique);
    }

    [Test]
    public void A_drained_node_is_given_nothing_new()
    {
        var db = ConnectEverywhere();
        Place([1, 2, 3], shard => CoreId.Of(2, shard % 2));
        SettledCoreOf(db, KeyIn(0));
        Server.Requests.Clear();

        for (var round = 0; round < 8; round++)
            Server.Finish(db.BeginAsync().AsTask());

        Assert.That(Work.Select(request => CoreId.NodeOf(request.Core)), Has.Exactly(8).EqualTo(2));
    }

    [Test]
    public void The_address_that_was_given_is_kept_for_the_node_that_it_reached()
    {
        Server.NodeAt = address => address.Host == "forward" ? 1 : null;
        var db = Server.Connect("forward:1");

        Assert.That(SettledCoreOf(db, KeyIn(1)), Is.EqualTo(CoreId.Of(1, 1)));
        Assert.That(CoreId.NodeOf(SettledCoreOf(db, KeyIn(2))), Is.EqualTo(1));
        Server.Set(1, NodeState.Dead);
        Server.Pass(Duration.Second);
        Server.Set(1, NodeState.Up);
        Assert.That(SettledCoreOf(db, KeyIn(0)), Is.EqualTo(CoreId.Of(1, 0)));
    }

    [Test]
    public void An_owner_that_cannot_be_reached_is_dialled_ever_more_seldom()
    {
        Server.Set(2, NodeState.Dead);
        var db = Server.Connect("node1:1");

        while (Server.Now < 10 * Duration.Second)
            Put(db, KeyIn(2));

        Assert.That(Server.Dials, Has.Count.InRange(5, 12));
    }

    [Test]
    public void Another_store_at_a_members_address_is_never_used()
    {
        Server.StoreAt = address => address.Host == "node2" ? 2u : 1u;
        var db = ConnectEverywhere();
        Server.Set(1, NodeState.Dead);

        var failure = Assert.Throws<K2Exception>(() => Server.Finish(db.BeginAsync().AsTask()))!;

        Assert.That(failure.Message, Does.Contain("node2:1 now serves another store"));
        Assert.That(Work, Is.Empty);
    }

    [Test]
    public void Each_step_of_a_replica_read_has_the_time_that_is_left()
    {
        var db = Server.Connect("node1:1");

        Server.Finish(() => db.ReadAsync(ReadOptions.Stale(TimeSpan.FromSeconds(2)), async snapshot =>
        {
            await snapshot.ScanAsync(KeyRange.All).CountAsync();
            return await snapshot.ScanAsync(KeyRange.All).CountAsync();
        }));

        Assert.That(Work[0].Header.Options, Is.EqualTo(RequestOptions.Begin | RequestOptions.ReadOnly | RequestOptions.Replica));
        Assert.That(
            Work.Select(request => request.Header.Terms),
            Is.EqualTo(new ReplicaTerms[] { new(2 * Duration.Second, 29_700), new(2 * Duration.Second, 29_699) }));
    }

    [Test]
    public void A_replica_read_that_runs_out_of_time_gives_the_servers_reason([Values] bool isBatch)
    {
        var db = Server.Connect("node1:1");
        Server.Answer = request => request.Kind == RequestKind.Ping ? ErrorCode.None : ErrorCode.Unavailable;

        var failure = Assert.Throws<K2Exception>(() => Server.Finish(() => isBatch
            ? db.GetAsync(EastKey, ReadOptions.Replica).AsTask()
            : db.ScanAsync(KeyRange.All, ReadOptions.Replica).Select(row => (Bytes?)row.Key).FirstAsync().AsTask()))!;

        Assert.That(failure.Message, Is.EqualTo("gave up after 30 s: scripted failure"));
        Assert.That(Server.Now, Is.InRange(29_700 * Duration.Millisecond, 29_710 * Duration.Millisecond));
    }

    [Test]
    public void History_that_has_gone_is_not_asked_for_again()
    {
        var db = Server.Connect("node1:1");
        var past = ReadOptions.AsOf(new(5, 6));
        Server.Answer = _ => ErrorCode.Expired;

        Assert.Throws<K2Exception>(() => Server.Finish(db.GetAsync("k", past).AsTask()));
        Assert.Throws<K2Exception>(() => Server.Finish(db.GetManyAsync(["k"], past).AsTask()));
        Assert.Throws<K2Exception>(() => Server.Finish(() => db.ScanAsync(KeyRange.All, past).CountAsync().AsTask()));

        Assert.That(Work.Select(request => request.Header.At), Is.EqualTo(Enumerable.Repeat(new Timestamp(5, 6), 3)));
    }
}
