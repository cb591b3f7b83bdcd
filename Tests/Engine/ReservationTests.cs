using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

internal sealed class ReservationTests : EngineTest
{
    [Test]
    public void A_retry_commits_although_its_key_is_read_at_every_step()
    {
        var conversions = Cluster.Intercept(message => message.Kind == MessageKind.Execute);
        var retry = Cluster.Connect().Begin(Op.Reserve(A), Op.Get(A));
        Cluster.StopIntercepting();

        var first = Cluster.Begin().Get(A);
        Cluster.Deliver(conversions);
        var second = Cluster.Begin().Get(A);

        Assert.That(retry.Commit(Op.Put(A, "v")), Succeeds);
        Assert.That(first, Gives("v"));
        Assert.That(second, Gives("v"));
    }

    [Test]
    public void A_retry_takes_its_timestamp_above_the_mark_of_a_faster_clock()
    {
        Cluster.Cores[TestCluster.OtherCore].Lead = 50 * Duration.Millisecond;
        var reader = Cluster.Begin(TestCluster.OtherCore);
        reader.Get(A);

        Assert.That(Cluster.Write(Op.Put(A, "v")), Is.GreaterThan(reader.Timestamp));
        Assert.That(Cluster.Cores[TestCluster.NearCore].Engine.Conflicts, Is.EqualTo(1));
    }

    [Test]
    public void Two_retries_that_convert_in_opposite_orders_both_commit_and_a_late_copy_reserves_nothing_for_long()
    {
        var reservations = Cluster.Intercept(message => message.Kind == MessageKind.Reserve);
        var conversions = Cluster.Intercept(message => message.Kind == MessageKind.Execute);
        var one = Cluster.Connect().Begin(Op.Reserve(A), Op.Reserve(B), Op.Get(A), Op.Get(B));
        var two = Cluster.Connect().Begin(Op.Reserve(A), Op.Reserve(B), Op.Get(A), Op.Get(B));
        Cluster.Deliver(reservations);
        Cluster.StopIntercepting();

        Cluster.Deliver(conversions[0], conversions[3], conversions[1], conversions[2]);
        Assert.That(one.Commit(Op.Put(A, "1"), Op.Put(B, "1")), Succeeds);
        Assert.That(two.Began, Gives("1", "1"));
        Assert.That(two.Commit(Op.Put(A, "2"), Op.Put(B, "2")), Succeeds);

        Cluster.Deliver(reservations);
        Assert.That(Cluster.Read(A), Is.EqualTo("2"));
        AssertNothingIsLeftBehind();
    }

    [Test]
    public void A_late_copy_of_a_reservation_does_not_let_its_holder_write_under_a_read()
    {
        var reservations = Cluster.Intercept(message => message.Kind == MessageKind.Reserve);
        var retry = Cluster.Connect().Begin(Op.Reserve(A), Op.Put(A, "v"));
        var conversions = Cluster.Intercept(
            message => message.Transaction > reservations[0].Transaction && message.Kind == MessageKind.Execute);
        Cluster.Deliver(reservations);
        Cluster.Advance(5 * Second);
        Cluster.StopIntercepting();
        Assert.That(Cluster.Connect().Batch(Op.Get(A)), Gives([null]));

        Cluster.Deliver(reservations[0], conversions[0]);

        Assert.That(retry.Began, FailsWith(ErrorCode.Conflict));
    }

    [Test]
    public void A_retry_that_reserved_a_range_inserts_any_key_into_it_while_others_scan()
    {
        var retry = Cluster.Connect().Begin(Op.ReserveRange("a", "c"));
        var scan = Cluster.Begin().Step(Op.Scan("", ""));
        var elsewhere = Cluster.Begin().Step(Op.Scan("c", ""));

        Assert.That(scan, Waits);
        Assert.That(elsewhere, Succeeds);
        Assert.That(retry.Commit(Op.Put(A, "1"), Op.Put(B, "2")), Succeeds);
        Assert.That(scan, Gives("1", "2"));
    }

    [TestCase(OperationKind.Reserve)]
    [TestCase(OperationKind.GetForUpdate)]
    public void A_claim_or_reservation_is_worth_nothing_once_its_owner_has_restarted(OperationKind kind)
    {
        var holder = Cluster.Connect().Begin(new Op(kind, A, []));
        Cluster.CrashAndRestart(0);
        Cluster.Read(A);

        Assert.That(holder.Put(A, "v"), FailsWith(ErrorCode.Conflict));
    }
}
