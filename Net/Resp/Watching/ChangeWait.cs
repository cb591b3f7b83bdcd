using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>One <c>K2.WAIT</c>.</summary>
internal sealed class ChangeWait(RespSession session, in FollowerTerms terms) : Follower(session, terms)
{
    private bool _hasAsked;

    public override void OnCompleted(in Completion completion, OperationRun results) => Reply.Integer(true);

    protected override void Send(Requester requester)
    {
        _hasAsked = true;
        if (Terms.EndsAt != Duration.Never)
            Session.Protocol.Alarms.Set(Session.Link, Terms.EndsAt);
        requester.Wait(Terms.Range, Terms.After);
    }

    protected override void OnWoken()
    {
        if (_hasAsked && HasTimedOut)
            Reply.Integer(false);
    }
}
