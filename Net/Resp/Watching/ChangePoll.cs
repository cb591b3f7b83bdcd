using System.Runtime.InteropServices;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>One <c>K2.CHANGES</c>. It opens a feed, takes pages until it has whole transactions to show, and closes it.</summary>
internal sealed class ChangePoll(RespSession session, in FollowerTerms terms) : Follower(session, terms)
{
    /// <summary>A reply that has this much takes no further page.</summary>
    private const int EnoughBytes = 1024 * 1024;

    private readonly long _askedAt = session.Protocol.Requests.TimeOfDay;

    // The keys and values of all the transactions, as replies.
    private readonly NativeBuffer _changes = session.Protocol.NewBuffer();
    private readonly List<(Timestamp At, int End, int Changes)> _transactions = [];
    private Timestamp _cursor = terms.After;
    private bool _isOpen;

    private int WholeCount => _transactions.Count - (_transactions is [.., var last] && last.At > _cursor ? 1 : 0);

    public override void OnCompleted(in Completion completion, OperationRun results)
    {
        _cursor = completion.Timestamp;
        if (!_isOpen)
        {
            _isOpen = true;
            return;
        }

        foreach (var result in results)
            Add(result);

        if (_changes.Length > Session.Protocol.AllowanceFor(_changes.Length))
            Reply.Error(Errors.HoldsTooMuch(_changes.Length));
        else if (IsEnough(isPageEmpty: results.Bytes.IsEmpty))
            WriteReply();
    }

    public override void Abandon()
    {
        base.Abandon();
        _changes.Dispose();
    }

    protected override void Send(Requester requester)
    {
        if (_isOpen)
            requester.NextPage();
        else
            requester.OpenFeed(Terms.Range, _cursor);
    }

    /// <summary>The next feed starts at the cursor, and brings again what lies above that.</summary>
    protected override void OnInterrupted()
    {
        _isOpen = false;
        _transactions.RemoveRange(WholeCount, _transactions.Count - WholeCount);
        _changes.Truncate(_transactions is [.., var last] ? last.End : 0);
    }

    private void Add(Operation result)
    {
        if (result.Kind == OperationKind.Transaction)
        {
            var at = MemoryMarshal.Read<Timestamp>(result.Operand);
            if (_transactions is not [.., var last] || last.At != at)
                _transactions.Add((at, _changes.Length, 0));
            return;
        }

        var changes = Reply.To(_changes);
        changes.Bulk(result.Key);
        changes.BulkOrNull(FoundValue.IsIn(result.Kind), FoundValue.Of(result).Value);
        _transactions[^1] = (_transactions[^1].At, _changes.Length, _transactions[^1].Changes + 1);
    }

    /// <summary>A call that does not block shows all that was committed before it, unless the feed stands still.</summary>
    private bool IsEnough(bool isPageEmpty)
    {
        var whole = WholeCount;
        if (whole >= Terms.Limit || (whole > 0 && (Terms.Blocks || _changes.Length >= EnoughBytes)))
            return true;
        return Terms.Blocks
            ? HasTimedOut && (isPageEmpty || _transactions.Count == 0)
            : isPageEmpty || _cursor.Nanoseconds >= _askedAt;
    }

    private void WriteReply()
    {
        var count = (int)Math.Min(WholeCount, Terms.Limit);
        var reply = Reply;
        reply.Array(2);
        reply.Timestamp(count < WholeCount ? _transactions[count - 1].At : _cursor);
        reply.Array(count);

        var start = 0;
        foreach (var (at, end, changes) in _transactions.Take(count))
        {
            reply.Array(2);
            reply.Timestamp(at);
            reply.Array(2 * changes);
            reply.Raw(_changes.Span[start..end]);
            start = end;
        }
    }
}
