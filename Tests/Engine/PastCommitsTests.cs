using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

internal sealed class PastCommitsTests
{
    [Test]
    public void An_old_commit_is_forgotten_though_it_was_reported_after_a_newer_one()
    {
        var commits = new PastCommits(new EngineSettings { PastCommitWindow = 10 });
        commits.Add(new PastCommitRecord(new Timestamp(1, 0), Participant: 1, Epoch: 1, FinalizedIn: 50));
        commits.Add(new PastCommitRecord(new Timestamp(2, 0), Participant: 1, Epoch: 2, FinalizedIn: 20));

        commits.ForgetOld(new Watermarks(LowWater: 100, CollectionPoint: 100));

        Assert.That(commits.All.Select(past => past.FinalizedIn), Is.EqualTo([50]));
    }
}
