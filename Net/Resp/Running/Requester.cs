using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>Work that takes requests to the engine, one after another. A session has one job at a time.</summary>
internal interface IJob
{
    bool IsBusy { get; }

    /// <summary>Sends its next request, if it has one and may. Only here may a job call the engine.</summary>
    void Advance();

    void OnCompleted(in Completion completion, OperationRun results);

    void OnFailed(Refusal refusal, ReadOnlySpan<byte> message);

    /// <summary>The session has ended.</summary>
    void Abandon()
    {
    }
}

/// <summary>
/// A session's end of the engine. It sends one request at a time, names each commit and its recorder, and passes the answer to
/// the session's <see cref="IJob"/>.
/// </summary>
internal sealed class Requester(RespProtocol protocol, IRespLink link) : ISessionListener
{
    /// <summary>A session has one transaction, wait or feed at a time, so one number does for all.</summary>
    private const uint Number = 1;

    private readonly RequestHandler _requests = protocol.Requests;
    private Session? _session;
    private uint _call;
    private CommitName _name;
    private ushort? _recorder;

    public IJob? Job { get; set; }

    /// <summary>Whether the client has been admitted, and so may make requests.</summary>
    public bool IsOpen => _session is not null;

    public bool IsWaiting { get; private set; }

    /// <summary>Whether an interactive transaction has begun, and has not ended as far as is known here.</summary>
    public bool IsInTransaction { get; private set; }

    long ISessionListener.Backlog => link.Backlog;

    string? ISessionListener.Address => link.Address;

    public void Open(Grant grant)
    {
        Close();

        // Nobody else knows the random number in these names, so they need no salt.
        _session = _requests.Open(this, grant, nameSalt: 0);
    }

    public void Close()
    {
        if (_session is null)
            return;
        _requests.Close(_session);
        protocol.Lanes.GiveBack(_name);
        protocol.Alarms.Cancel(link);
        (_session, _name, IsInTransaction) = (null, default, false);
    }

    public void KeepAlive()
    {
        if (IsInTransaction)
            _requests.KeepAlive(_session!);
    }

    public void Batch(ReadOnlySpan<byte> operations, uint timeoutMs)
    {
        _recorder = RecorderOf(operations);
        var request = new BatchRequest(NewCall(), timeoutMs, default, _recorder ?? 0, _recorder is null ? default : NewName());
        _requests.Batch(_session!, request, new OperationRun(operations));
    }

    /// <summary>Has the results of a batch that committed worked out again.</summary>
    public void Replay(ReadOnlySpan<byte> operations, Timestamp committedAt, uint timeoutMs)
    {
        var options = new TransactionOptions(ReadMode.Replay, At: committedAt);
        _requests.Batch(_session!, new BatchRequest(NewCall(), timeoutMs, options, 0, default), new OperationRun(operations));
    }

    /// <param name="options">They count only if this step is the first.</param>
    public void Step(in TransactionOptions options, ReadOnlySpan<byte> operations, bool commits, uint timeoutMs)
    {
        var isFirst = !IsInTransaction;
        _recorder = (isFirst ? null : _recorder) ?? RecorderOf(operations);
        IsInTransaction = !commits;
        var step = new StepRequest(NewCall(), timeoutMs, Number, commits, _recorder ?? 0, commits ? NewName() : default);
        if (isFirst)
            _requests.Begin(_session!, options, step, new OperationRun(operations));
        else
            _requests.Step(_session!, step, new OperationRun(operations));
    }

    /// <summary>Asks whether the last commit that was sent took effect.</summary>
    public void Settle(uint timeoutMs) =>
        _requests.Settle(_session!, new SettleRequest(NewCall(), timeoutMs, _recorder ?? 0, _name));

    public void Wait(ReadOnlySpan<byte> range, Timestamp after) =>
        _requests.Wait(_session!, new SubscribeRequest(NewCall(), Number, after), new OperationRun(range));

    public void OpenFeed(ReadOnlySpan<byte> range, Timestamp after) =>
        _requests.OpenFeed(_session!, new SubscribeRequest(NewCall(), Number, after), new OperationRun(range));

    public void NextPage() => _requests.NextPage(_session!, NewCall(), Number);

    /// <summary>Ends the transaction, wait or feed, if there is one. A request that is unanswered stays so.</summary>
    public void Rollback()
    {
        (IsWaiting, IsInTransaction) = (false, false);
        _requests.Rollback(_session!, Number);
    }

    public void OnCompleted(in Completion completion, OperationRun results)
    {
        if (!TryEnd(completion.Call))
            return;
        Job!.OnCompleted(completion, results);
        WakeIfNeeded();
    }

    public void OnPointRead(uint call, Timestamp timestamp, bool isFound, ReadOnlySpan<byte> value)
    {
        var result = protocol.PointResult;
        result.Clear();
        Operation.Append(result, isFound ? OperationKind.Found : OperationKind.Absent, default, value);
        OnCompleted(new Completion { Call = call, Timestamp = timestamp }, new OperationRun(result.Span));
    }

    public void OnFailed(uint call, Refusal refusal, ReadOnlySpan<byte> message)
    {
        if (!TryEnd(call))
            return;
        IsInTransaction = false;
        Job!.OnFailed(refusal, message);
        WakeIfNeeded();
    }

    /// <summary>The shard of the first operation that leaves something there. Null if they only read.</summary>
    private ushort? RecorderOf(ReadOnlySpan<byte> operations)
    {
        foreach (var operation in new Operations(operations))
        {
            if (operation.Kind is not (OperationKind.Get or OperationKind.Scan))
                return (ushort)_requests.Map.ShardOf(operation.Key);
        }

        return null;
    }

    private CommitName NewName() => _name = protocol.Lanes.Next(_name, _requests.TimeOfDay);

    private uint NewCall()
    {
        Invariant.Require(!IsWaiting, "a session sent a request while another was unanswered");
        IsWaiting = true;
        return ++_call;
    }

    private bool TryEnd(uint call)
    {
        if (!IsWaiting || call != _call)
            return false;
        IsWaiting = false;
        return true;
    }

    /// <summary>A listener must not call the engine, so whatever comes next waits for the loop's next turn.</summary>
    private void WakeIfNeeded()
    {
        if (Job!.IsBusy || link.HasInput)
            link.Wake();
    }
}
