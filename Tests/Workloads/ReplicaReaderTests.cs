using K2Fast.Client;
using K2Fast.Tests.Support;
using K2Fast.Workloads;

namespace K2Fast.Tests.Workloads;

internal sealed class ReplicaReaderTests
{
    /// <summary>A second node plays a replica that has gone wrong, while the first stays sound.</summary>
    [TestCase(Workload.Bank, "at a replica, the accounts total 14, not 2,000")]
    [TestCase(Workload.YcsbT, "holds a value that was never written to it")]
    public async Task What_a_replica_gets_wrong_fails_the_job(string name, string finding)
    {
        using TestNode primary = new(), replica = new();
        await using var home = await K2Client.ConnectAsync(primary.Address);
        await using var abroad = await K2Client.ConnectAsync(replica.Address);
        var keys = new KeySet("k", 2);
        var job = new KeySetJob(home, Workload.Named(name, keys));
        await job.LoadAsync(_ => { }, default);
        await abroad.ExecuteAsync(new Batch().Put(keys[0], "7").Put(keys[1], "7"));

        // On a busy machine, a short run may end before its reader has begun.
        JobResult result;
        do
            result = await job.RunAsync(1, new ReplicaReaders(abroad, 1, null), default, TimeSpan.FromMilliseconds(100), default);
        while (result.ReplicaReads!.AllCommits == 0);

        Assert.That(result.Verdict.Holds, Is.False);
        Assert.That(result.Verdict.Detail, Does.Contain(finding));
    }
}
