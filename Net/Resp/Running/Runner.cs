using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>
/// Takes a <see cref="Resp.Run"/> through the engine, and writes its replies.
/// <para>
/// It first tries the whole run as one transaction, and retries its conflicts. If that fails in any other way, nothing has been
/// done, and it runs the commands one by one, so that each gets its own error. Commands run again only when their last attempt is
/// known not to have committed. When that is in doubt it asks the recorder, and if it gets no answer, it says so.
/// </para>
/// </summary>
internal sealed class Runner : IJob, IDisposable
{
    private readonly RespProtocol _protocol;
    private readonly IRespLink _link;
    private readonly Requester _requester;
    private readonly Pacer _pacer;
    private readonly Interpreter _interpreter;
    private readonly NativeBuffer _replies;
    private Stage _stage;
    private Timestamp _committedAt;

    // The part of the run that is being tried as one transaction.
    private int _start, _end;
    private bool _isResp3, _isSplit, _isBatch, _mayBeBatch, _hasConflicted, _mayWrite;

    public Runner(RespProtocol protocol, IRespLink link, Requester requester)
    {
        (_protocol, _link, _requester) = (protocol, link, requester);
        _pacer = new Pacer(protocol, link);
        _replies = protocol.NewBuffer();
        Run = new Run(protocol.NewBuffer());
        Watches = new Watches(protocol.NewBuffer());
        Transaction = new ClientTransaction(protocol.NewBuffer());
        _interpreter = new Interpreter(protocol, Run, Watches, _replies);
    }

    private enum Stage
    {
        Idle,

        /// <summary>The next attempt can start.</summary>
        Ready,

        Stepping,

        /// <summary>The batch, or the last step, has been sent.</summary>
        Finishing,

        Settling,

        /// <summary>A batch has been settled as committed, and its results are still to be worked out.</summary>
        Replaying,
    }

    public Run Run { get; }

    public Watches Watches { get; }

    public ClientTransaction Transaction { get; }

    public bool IsBusy => _stage != Stage.Idle;

    private Entries Part => Run[_start.._end];

    private ReplyWriter Reply => new(_replies, _isResp3);

    private bool IsOwnTransaction => Transaction.Stage == TransactionStage.None;

    private bool HasSeveralCommands => !_isSplit && Run.EndOfCommandAt(_start) < _end;

    public void Start(bool isResp3)
    {
        // A client's own transaction cannot be tried again in parts, so its commands go one by one from the start.
        (_requester.Job, _isResp3, _isSplit, _start) = (this, isResp3, !IsOwnTransaction, 0);
        _pacer.Restart();
        ChoosePart();
        Advance();
    }

    public void Advance()
    {
        while (_stage != Stage.Idle && !_requester.IsWaiting && !_pacer.IsPaused)
        {
            var operations = _protocol.Operations;
            operations.Clear();
            if (_stage == Stage.Ready)
                Attempt(operations);
            else if (_stage == Stage.Stepping)
                SendStep(operations);
            else if (_stage == Stage.Settling)
                _requester.Settle(_pacer.TimeoutMs);
            else if (BatchPlan.TryPlan(Part, operations))
                _requester.Replay(operations.Span, _committedAt, _pacer.TimeoutMs);
        }
    }

    public void OnCompleted(in Completion completion, OperationRun results)
    {
        if (_stage == Stage.Stepping)
        {
            _interpreter.Take(completion, results);
        }
        else if (_stage == Stage.Settling)
        {
            OnSettled(completion);
        }
        else
        {
            if (_isBatch)
                BatchPlan.WriteReplies(Part, results, Reply);
            Succeed();
        }
    }

    public void OnFailed(Refusal refusal, ReadOnlySpan<byte> message)
    {
        var code = refusal.Code();
        if (_stage is Stage.Settling or Stage.Replaying)
        {
            if (code is not (ErrorCode.Unavailable or ErrorCode.Overloaded) || refusal == Refusal.Stopping || !_pacer.TryPause())
                FailInDoubt(message);
        }
        else if (code == ErrorCode.OutcomeUnknown)
        {
            _stage = Stage.Settling;
            _pacer.Restart();
        }
        else if (!TryAgain(refusal))
        {
            Fail(code, message);
        }
    }

    public void Dispose()
    {
        _interpreter.Dispose();
        _replies.Dispose();
        Run.Dispose();
        Watches.Dispose();
        Transaction.Dispose();
    }

    private void ChoosePart()
    {
        _end = _isSplit ? Run.EndOfCommandAt(_start) : Run.Length;
        (_stage, _mayBeBatch, _hasConflicted) = (Stage.Ready, IsOwnTransaction && !Watches.AreDue, false);
    }

    private void Attempt(NativeBuffer operations)
    {
        _replies.Clear();
        _isBatch = _mayBeBatch && BatchPlan.TryPlan(Part, operations);
        if (_isBatch ? operations.Length == 0 : !Part.HasCommands)
        {
            BatchPlan.WriteReplies(Part, default, Reply);
            Succeed();
        }
        else if (_isBatch)
        {
            _stage = Stage.Finishing;
            _requester.Batch(operations.Span, _pacer.TimeoutMs);
        }
        else if (Transaction.Stage == TransactionStage.Failed)
        {
            Reply.Raw(Transaction.Error);
            FailPart();
        }
        else
        {
            (_stage, _mayWrite) = (Stage.Stepping, IsOwnTransaction ? Part.MayWrite : !Transaction.Options.ForbidsWrites);
            _interpreter.Begin(_start, _end, _isResp3, holdsReplies: IsOwnTransaction, reserves: _hasConflicted);
        }
    }

    private void SendStep(NativeBuffer operations)
    {
        var next = _interpreter.Plan(operations, hasBegun: _requester.IsInTransaction);
        var ends = next == NextStep.Last && Transaction.Stage is TransactionStage.None or TransactionStage.Committing;
        if (next == NextStep.TooLarge)
        {
            _requester.Rollback();
            if (!TrySplit())
                Fail(Errors.HoldsTooMuch(_interpreter.HeldBytes));
        }
        else if (next == NextStep.Another || operations.Length > 0 || (ends && _mayWrite))
        {
            // A transaction that has claimed keys commits even with no writes, which confirms what it has read.
            _stage = next == NextStep.Last ? Stage.Finishing : Stage.Stepping;
            var options = IsOwnTransaction ? new TransactionOptions(IsReadOnly: !_mayWrite) : Transaction.Options;
            _requester.Step(options, operations.Span, commits: ends, _pacer.TimeoutMs);
        }
        else
        {
            if (ends)
                _requester.Rollback();
            Succeed();
        }
    }

    private void OnSettled(in Completion answer)
    {
        if (answer.IsCommitted && _isBatch && BatchPlan.NeedsResults(Part))
        {
            (_stage, _committedAt) = (Stage.Replaying, answer.Timestamp);
        }
        else if (answer.IsCommitted)
        {
            _stage = Stage.Finishing;
            OnCompleted(answer, default);
        }
        else if (!TryAgain(Refusal.NameRefused))
        {
            Fail(ErrorCode.Unavailable, "the commit did not take effect"u8);
        }
    }

    /// <summary>After an attempt that is known not to have committed: prepares the next, if there is to be one.</summary>
    private bool TryAgain(Refusal refusal)
    {
        var code = refusal.Code();
        var isPastHistory = code == ErrorCode.Expired && !IsOwnTransaction && Transaction.Options.ReadsThePast;
        var mayPass = code.IsTransient() && refusal != Refusal.Stopping && !isPastHistory
            && Transaction.Stage is TransactionStage.None or TransactionStage.Beginning;

        // The interpreter knows Redis's errors for counters, and can read values of any size in several steps.
        if (_isBatch && refusal is Refusal.NotANumber or Refusal.Overflow or Refusal.ResultsTooLarge)
            _mayBeBatch = false;
        else if (mayPass && code == ErrorCode.Conflict && !_pacer.IsOverdue)
            _hasConflicted = true;
        else if (!TrySplit() && !(mayPass && _pacer.TryPause()))
            return false;

        _stage = Stage.Ready;
        return true;
    }

    private bool TrySplit()
    {
        if (!HasSeveralCommands)
            return false;
        _isSplit = true;
        ChoosePart();
        return true;
    }

    private void Succeed()
    {
        _link.Write(_replies.Span);
        Transaction.OnCommandDone();
        if (_end < Run.Length)
            _pacer.Restart();
        EndPart();
    }

    private void FailInDoubt(ReadOnlySpan<byte> cause) => Fail(ErrorCode.OutcomeUnknown,
    [
        .. _stage == Stage.Replaying
            ? "the command did take effect, but its result is lost: "u8
            : "the commit was sent, and may have taken effect: "u8,
        .. cause,
    ]);

    private void Fail(ErrorCode code, ReadOnlySpan<byte> message)
    {
        _replies.Clear();
        Reply.Error(Errors.WordFor(code), message);
        FailPart();
    }

    private void Fail(string error)
    {
        _replies.Clear();
        Reply.Error(error);
        FailPart();
    }

    /// <summary>Gives each command of the part the error that is among the replies, alone.</summary>
    private void FailPart()
    {
        foreach (var entry in Part)
        {
            if (!entry.IsQueued)
                _link.Write(entry.Command is null ? entry.Body : _replies.Span);
            if (entry.Command == CommandTable.Watch)
                Watches.Break();
        }

        Transaction.OnCommandFailed(_replies.Span);
        EndPart();
    }

    private void EndPart()
    {
        _replies.Clear();
        if (!_isBatch)
            _interpreter.Clear();
        if (Watches.AreDue)
            Watches.Clear();

        _start = _end;
        if (_start < Run.Length)
        {
            ChoosePart();
            return;
        }

        Run.Clear();
        _stage = Stage.Idle;
    }
}
