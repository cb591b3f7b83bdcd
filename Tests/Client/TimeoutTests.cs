using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

/// <summary>A call that runs out of time gives the server's reason, and not merely that no reply came.</summary>
internal sealed class TimeoutTests : ScriptedCluster
{
    [Test]
    public void Each_request_leaves_the_server_time_to_say_why_it_gives_up()
    {
        var db = Server.Connect("node1:1");
        var past = ReadOptions.AsOf(new(5, 6));
        Server.Answer = _ => ErrorCode.Invalid;

        Assert.Throws<K2Exception>(() => Server.Finish(db.GetAsync("k").AsTask()));
        Assert.Throws<K2Exception>(() => Server.Finish(db.GetAsync("k", past).AsTask()));
        Assert.Throws<K2Exception>(() => Server.Finish(db.BeginAsync().AsTask()));
        Assert.Throws<K2Exception>(() => Server.Finish(db.PutAsync("k", "v").AsTask()));

        // A commit's reply is given up 2 s sooner, to leave time for settling.
        Assert.That(Work.Select(request => request.Header.TimeoutMs), Is.EqualTo(new uint[] { 29_700, 29_700, 29_700, 27_700 }));
        Assert.That(Work[1].Header.At, Is.EqualTo(new Timestamp(5, 6)));
    }

    [Test]
    public void A_last_attempt_that_goes_unanswered_does_not_hide_the_reason()
    {
        var db = Server.Connect("node1:1");
        Server.Answer = request => request.Kind == RequestKind.Ping ? ErrorCode.None : RefuseUntilNearTheDeadline();

        var failure = Assert.Throws<K2Exception>(() => Server.Finish(db.GetAsync("k").AsTask()))!;

        Assert.That(failure.Message, Is.EqualTo("gave up after 30 s: scripted failure"));
        Assert.That(Server.Now, Is.GreaterThanOrEqualTo(30 * Duration.Second));
    }

    [Test]
    public void A_commit_that_waited_out_its_time_and_did_not_take_effect_is_not_sent_again_at_the_last_moment()
    {
        var db = Server.Connect("node1:1");
        Server.Answer = request => request.Kind == RequestKind.Batch ? null : ErrorCode.None;

        var failure = Assert.Throws<K2Exception>(() => Server.Finish(db.PutAsync("k", "v").AsTask()))!;

        Assert.That(failure.Code, Is.EqualTo(ErrorCode.Unavailable));
        Assert.That(Work.Count(request => request.Header.Kind == RequestKind.Batch), Is.EqualTo(1));
    }

    [Test]
    public void A_commit_that_cannot_be_settled_says_why_not()
    {
        var db = Server.Connect("node1:1");
        Server.Answer = request => request.Kind switch
        {
            RequestKind.Ping => ErrorCode.None,
            RequestKind.Settle => RefuseUntilNearTheDeadline(),
            _ => null,
        };

        var failure = Assert.Throws<K2Exception>(() => Server.Finish(db.PutAsync("k", "v").AsTask()))!;

        Assert.That(failure.Message, Is.EqualTo("the commit was sent, and may have taken effect: scripted failure"));
    }

    private ErrorCode? RefuseUntilNearTheDeadline() => Server.Now < 29_800 * Duration.Millisecond ? ErrorCode.Unavailable : null;
}
