using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

/// <summary>What a client does when a node dies, freezes or is cut off.</summary>
internal sealed class FailoverTests : ScriptedCluster
{
    private IEnumerable<(RequestKind, int)> KindsAndNodes =>
        Work.Select(request => (request.Header.Kind, CoreId.NodeOf(request.Core)));

    [Test]
    public void The_only_node_that_was_given_may_die()
    {
        var db = Server.Connect("node1:1");
        Server.Set(1, NodeState.Dead);
        Server.Pass(Duration.Second);

        Put(db, KeyIn(0));

        Assert.That(KindsAndNodes, Is.EqualTo([(RequestKind.Batch, 2)]));
        Assert.That(Server.Now, Is.LessThan(1_010 * Duration.Millisecond));
    }

    [Test]
    public void A_frozen_nodes_commit_is_settled_through_another_within_seconds([Values] bool isConnectedEverywhere)
    {
        var db = isConnectedEverywhere ? ConnectEverywhere() : Server.Connect("node1:1");
        Server.Pass(5 * Duration.Second);
        Server.Set(1, NodeState.Frozen);
        var frozenAt = Server.Now;

        Put(db, KeyIn(0));

        Assert.That(KindsAndNodes, Is.EqualTo([(RequestKind.Batch, 1), (RequestKind.Settle, 2), (RequestKind.Batch, 2)]));
        Assert.That(Work[1].Header.Name, Is.EqualTo(Work[0].Header.Name));
        Assert.That(Server.Now - frozenAt, Is.InRange(2 * Duration.Second, 3 * Duration.Second));
    }

    [Test]
    public void A_frozen_node_gets_nothing_on_any_core_until_it_answers()
    {
        var db = ConnectEverywhere();
        Server.Set(1, NodeState.Frozen);
        Put(db, KeyIn(0));
        Server.Requests.Clear();

        while (Server.Now < 20 * Duration.Second)
        {
            Put(db, KeyIn(1));
            Server.Pass(100 * Duration.Millisecond);
        }

        Assert.That(KindsAndNodes, Is.All.EqualTo((RequestKind.Batch, 2)));
        Server.Set(1, NodeState.Up);
        Server.Pass(6 * Duration.Second);
        Assert.That(SettledCoreOf(db, KeyIn(1)), Is.EqualTo(CoreId.Of(1, 1)));
    }

    [Test]
    public void A_long_wait_on_a_healthy_node_is_left_alone()
    {
        var db = Server.Connect("node1:1");
        Server.Answer = request => request.Kind == RequestKind.Batch ? null : ErrorCode.None;

        var put = db.PutAsync(KeyIn(0), "v").AsTask();
        Server.Pass(25 * Duration.Second);

        Assert.That(put.IsCompleted, Is.False);
        Assert.That(KindsAndNodes, Is.EqualTo([(RequestKind.Batch, 1)]));
        Assert.That(Server.Dials, Has.Count.EqualTo(2));
    }

    [Test]
    public void A_node_that_answers_pings_but_has_been_put_out_of_the_cluster_is_left()
    {
        var db = Server.Connect("node1:1");
        Server.Set(1, NodeState.CutOff);
        var put = db.PutAsync(KeyIn(0), "v").AsTask();
        Server.Pass(3 * Duration.Second);

        Place([2, 3], shard => CoreId.Of(2, shard % 2));
        Server.Finish(put);

        Assert.That(KindsAndNodes, Is.EqualTo([(RequestKind.Batch, 1), (RequestKind.Settle, 2), (RequestKind.Batch, 2)]));
        Assert.That(Server.Now, Is.LessThan(4_100 * Duration.Millisecond));
    }

    [Test]
    public void A_node_that_keeps_saying_unavailable_does_not_get_every_attempt()
    {
        var db = Server.Connect("node1:1");
        Server.Answer = _ => CoreId.NodeOf(Server.Requests[^1].Core) == 1 ? ErrorCode.Unavailable : ErrorCode.None;

        Put(db, KeyIn(0));

        Assert.That(Server.Now, Is.LessThan(3 * Duration.Second));
    }

    [Test]
    public void A_frozen_first_address_does_not_hold_up_the_second()
    {
        Server.Set(1, NodeState.Frozen);

        Put(Server.Connect("node1:1,node2:1"), KeyIn(0));

        Assert.That(Server.Now, Is.LessThan(2_100 * Duration.Millisecond));
    }

    [Test]
    public void Another_region_serves_only_while_the_clients_own_is_gone()
    {
        var db = ConnectEverywhere("node1:1,node3:1");
        Server.Set(1, NodeState.Dead);
        Assert.That(CoreId.NodeOf(SettledCoreOf(db, EastKey)), Is.EqualTo(2));

        Server.Set(2, NodeState.Dead);
        Assert.That(CoreId.NodeOf(SettledCoreOf(db, EastKey)), Is.EqualTo(3));

        Server.Set(2, NodeState.Up);
        Server.Pass(2 * Duration.Second);
        SettledCoreOf(db, EastKey);
        Assert.That(CoreId.NodeOf(SettledCoreOf(db, EastKey)), Is.EqualTo(2));
        Server.Pass(Duration.Second);
        Assert.That(Server.OpenLinks, Is.EqualTo(2), "the connection to the east has been closed");
    }

    [Test]
    public void A_region_that_was_not_given_is_never_dialled()
    {
        var db = Server.Connect("node1:1");
        Server.Set(1, NodeState.Dead);
        Server.Set(2, NodeState.Dead);
        Server.Pass(Duration.Second);

        var failure = Assert.Throws<K2Exception>(() => Put(db, EastKey))!;

        Assert.That(failure.Message, Does.Contain("node1:1: connection refused").And.Contain("node2:1: connection refused"));
        Assert.That(Server.Hellos, Has.Count.EqualTo(1));
    }

    [Test]
    public void A_token_that_every_node_now_refuses_is_denied_at_once()
    {
        var db = Server.Connect("node1:1");
        Server.Set(1, NodeState.Dead);
        Server.Pass(Duration.Second);
        Server.Set(1, NodeState.Up);
        Server.Token = "another";

        Assert.That(Assert.Throws<K2Exception>(() => Put(db, "k"))!.Code, Is.EqualTo(ErrorCode.Denied));
        Assert.That(Server.Now, Is.LessThan(1_100 * Duration.Millisecond));
    }

    [Test]
    public void A_token_leaves_the_host_unencrypted_only_on_request()
    {
        Server.Token = "s3cret";

        var failure = Assert.Throws<K2Exception>(() => Server.Connect("node1:1", new() { Token = "s3cret" }))!;
        SettledCoreOf(Server.Connect("127.0.0.1:1", new() { Token = "s3cret" }), KeyIn(2));
        Assert.That(Server.Hellos, Is.EqualTo([("127.0.0.1", "s3cret")]), "nor does it go to an advertised address");
        Server.Connect("node1:1", new() { Token = "s3cret", AllowUnencryptedToken = true });

        Assert.That(Server.Hellos[^1], Is.EqualTo(("node1", "s3cret")));
        Assert.That(failure.Code, Is.EqualTo(ErrorCode.Denied));
        Assert.That(failure.ToString(), Does.Contain("unencrypted").And.Not.Contain("s3cret"));
    }
}
