using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>One careless client must not keep the others out.</summary>
internal sealed class FairnessTests : EngineTest
{
    private Core Near => Cluster.Cores[TestCluster.NearCore].Engine;

    [Test]
    public void An_expired_transaction_frees_its_slot_and_still_tells_its_client_why()
    {
        UseSettings(new EngineSettings { TransactionsPerCore = 4, Lifetime = Second });
        var idlers = Enumerable.Range(0, 4).Select(_ => Cluster.Begin()).ToList();
        Assert.That(Cluster.Begin().Began, FailsWith(ErrorCode.Overloaded));
        Assert.That(Near.OldestTransactions(), Has.Length.EqualTo(Near.OpenTransactions).And.Length.EqualTo(4));

        Cluster.Advance(2 * Second);

        Assert.That(Near.OpenTransactions, Is.Zero);
        Cluster.Write(Op.Put(A, "v"));
        var late = idlers[0].Get(A);
        Assert.That(late, FailsWith(ErrorCode.Expired));
        Assert.That(late.Text, Does.EndWith("transaction_lifetime is 1 s"));
        Assert.That(idlers[0].Get(A), FailsWith(ErrorCode.Invalid));
    }

    [Test]
    public void A_connection_keeps_the_causes_of_only_so_many_aborts()
    {
        var aborted = new AbortedTransactions();
        for (var number = 0u; number <= Limits.TransactionsPerConnection; number++)
            aborted.Add(number, Refusal.ClientSilent);

        Assert.That(aborted.Take(0), Is.EqualTo(Refusal.AbortedLongAgo));
        Assert.That(aborted.Take(Limits.TransactionsPerConnection), Is.EqualTo(Refusal.ClientSilent));
    }

    [Test]
    public void Connections_that_open_all_they_can_leave_slots_for_others()
    {
        UseSettings(new EngineSettings { TransactionsPerCore = 256 });
        for (var connection = 0; connection < 16; connection++)
        {
            var greedy = Cluster.Connect();
            Assert.That(Enumerable.Range(0, 256).Any(_ => greedy.Begin().Began.Error == ErrorCode.Overloaded));
        }

        Cluster.Write(Op.Put(A, "v"));
    }

    [Test]
    public void One_connection_can_have_as_many_transactions_as_the_protocol_allows()
    {
        const int Held = Limits.TransactionsPerConnection - 1;
        Assert.That(FairShare.HasPlaceFor(Held, used: Held, new EngineSettings().TransactionsPerCore));
    }

    [Test]
    public void A_client_that_takes_a_new_lane_for_each_commit_leaves_lanes_for_others()
    {
        UseSettings(new EngineSettings { LanesPerShard = 64, NameWindow = 10 * Second });
        var greedy = Cluster.Connect();
        var replies = Enumerable.Range(0, 64).Select(_ => Cluster.Await(greedy.Batch(Op.Put(A, "v")))).ToList();

        Assert.That(replies[^1], FailsWith(ErrorCode.Overloaded));
        Assert.That(Cluster.Await(Cluster.Connect().Batch(Cluster.NewName() with { Client = 8 }, Op.Put(A, "v"))), Succeeds);
        Cluster.Advance(11 * Second);
        Assert.That(Cluster.Await(greedy.Batch(Op.Put(A, "v"))), Succeeds);
    }

    [Test]
    public void A_connection_cannot_pass_for_a_new_client_in_each_commit()
    {
        UseSettings(new EngineSettings { NewLanesPerConnection = 8, NameWindow = 10 * Second });
        var greedy = Cluster.Connect();
        for (var client = 0u; client < 8; client++)
            Assert.That(PutAs(client, sequence: 1), Succeeds);

        Assert.That(PutAs(8, sequence: 1), FailsWith(ErrorCode.Overloaded));
        Assert.That(PutAs(3, sequence: 2), Succeeds);
        Cluster.Write(Op.Put(A, "v"));
        Cluster.Advance(11 * Second);
        Assert.That(PutAs(9, sequence: 1), Succeeds);

        Reply PutAs(uint client, uint sequence) =>
            Cluster.Await(greedy.Batch(new CommitName(client, Lane: 0, sequence, Cluster.Now), Op.Put(A, "v")));
    }
}
