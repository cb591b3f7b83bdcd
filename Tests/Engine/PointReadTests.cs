using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>A lone get at the core that owns its key takes a short cut, which must keep every rule of a read.</summary>
internal sealed class PointReadTests : EngineTest
{
    [Test]
    public void It_finds_a_value_an_empty_value_and_absence_without_a_message()
    {
        var (empty, deleted) = (Cluster.KeyOn(0, "empty"), Cluster.KeyOn(0, "deleted"));
        Cluster.Write(Op.Put(A, "1"), Op.Put(empty, ""), Op.Put(deleted, "1"));
        var written = Cluster.Write(Op.Delete(deleted));
        var messages = Cluster.Intercept(message => message.Kind == MessageKind.Execute);

        string[] keys = [A, empty, deleted, Cluster.KeyOn(0, "never")];
        var reads = Array.ConvertAll(keys, Get);

        Assert.That(reads.Select(read => read.Values.Single()), Is.EqualTo(new[] { "1", "", null, null }));
        Assert.That(reads.Select(read => read.Timestamp), Is.Ordered.And.All.GreaterThan(written));
        Assert.That(messages, Is.Empty);
    }

    [Test]
    public void It_leaves_a_mark([Values] bool isPresent)
    {
        Cluster.Write(Op.Put(isPresent ? A : Cluster.KeyOn(0, "other"), "1"));
        var early = Cluster.Begin();

        Assert.That(Get(A), Succeeds);

        Assert.That(early.Put(A, "2"), FailsWith(ErrorCode.Conflict));
    }

    [Test]
    public void It_waits_for_an_older_intent_and_keeps_its_place_before_a_later_write()
    {
        var writer = Cluster.Begin();
        Cluster.Await(writer.Put(A, "older"));
        var read = Get(A);
        Cluster.Write(Op.Put(A, "later"));
        Assert.That(read, Waits);

        writer.Commit();

        Assert.That(Cluster.Await(read), Gives("older"));
        AssertNothingIsLeftBehind();
    }

    [Test]
    public void It_reveals_a_version_only_once_its_timestamp_has_passed()
    {
        Cluster.Cores[0].Lead = 50 * Duration.Millisecond;
        Cluster.Connect(core: 0).Batch(Op.Put(A, "1"));

        var read = Get(A);
        Cluster.Advance(40 * Duration.Millisecond);
        Assert.That(read, Waits);

        Assert.That(Cluster.Await(read), Gives("1"));
    }

    [Test]
    public void A_large_value_is_refused_to_a_client_that_does_not_read_its_replies()
    {
        var large = new string('x', 5000);
        Cluster.Write(Op.Put(A, large));
        var client = Cluster.Connect(core: 0);
        Assert.That(client.Batch(Op.Get(A)), Gives(large));

        client.Backlog = Cluster.Settings.ClientBacklogBytes + 1;

        Assert.That(client.Batch(Op.Get(A)), FailsWith(ErrorCode.Overloaded));
    }

    private Reply Get(string key) => Cluster.Connect(core: 0).Batch(Op.Get(key));
}
