using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Serves one shard: hands each message, and each finished flush, to the part whose business it is.</summary>
internal sealed class Owner : IDisposable
{
    private const long CongestionPause = 100 * Duration.Microsecond;

    private readonly Shard _shard;
    private readonly Surroundings _surroundings;
    private readonly Journal _journal;
    private readonly Horizon _horizon;
    private readonly Finalizer _finalizer;
    private readonly Writer _writer;
    private readonly Reader _reader;
    private readonly Recorder _recorder;
    private readonly SpaceGate _gate;
    private readonly Checkpointer _checkpointer;
    private long _polledAt;
    private bool _isSealing;

    public Owner(Shard shard, Surroundings surroundings)
    {
        _shard = shard;
        _surroundings = surroundings;
        shard.Core = surroundings.Core;
        _journal = new Journal(shard.Log);
        _horizon = new Horizon(shard, _journal, surroundings);
        _finalizer = new Finalizer(shard, _journal, surroundings);
        _writer = new Writer(shard, _journal, _finalizer, surroundings);
        _reader = new Reader(shard, _finalizer, surroundings);
        _recorder = new Recorder(shard, _journal, _finalizer, surroundings);
        _gate = new SpaceGate(shard, _recorder, surroundings);
        _checkpointer = new Checkpointer(shard, _journal, _horizon, surroundings);
    }

    public bool IsSealed => _isSealing && _journal.IsAllDurable;

    public long NextDeadline
    {
        get
        {
            if (_isSealing)
                return Duration.Never;
            if (_checkpointer.HasWork || _shard.Collector.HasWork(_shard.Watermarks.CollectionPoint))
                return _polledAt;
            var isHeldBack = _shard.ParkedReads.Deferred.Count > 0 || _checkpointer.IsWaitingForDisk;
            return isHeldBack ? _polledAt + CongestionPause : Duration.Never;
        }
    }

    public void Foresee(in Envelope envelope, ReadOnlySpan<byte> body)
    {
        switch (envelope.Kind)
        {
            case MessageKind.Execute:
                var execute = new Execute(envelope.Transaction, body);
                _shard.Streams.Prefetch(execute.Writes);
                _shard.Streams.Prefetch(execute.Reads);
                break;
            case MessageKind.Finalize:
                Cache.Prefetch(_shard.Participants.Find(envelope.Transaction), Participant.CacheLines);
                break;
            case MessageKind.Vote or MessageKind.Finalized:
                Cache.Prefetch(_shard.Decisions.Find(envelope.Transaction), Decision.CacheLines);
                break;
        }
    }

    public void OnMessage(ReadOnlySpan<byte> message)
    {
        if (_isSealing)
            return;

        var body = message;
        var envelope = Frame.Take<Envelope>(ref body);
        switch (_horizon.Admit(envelope, message))
        {
            case Admission.Now:
                Dispatch(envelope, body, message);
                _reader.ServeReady();
                break;
            case Admission.TooFarAhead when envelope.Kind == MessageKind.Execute:
                var replyTo = Frame.Take<ExecuteHeader>(ref body).Read.ReplyTo;
                _surroundings.Outbox.Refuse(replyTo, _shard.Id, envelope.Transaction, Refusal.ClockAhead);
                break;
        }
    }

    public void Poll(long elapsed)
    {
        _polledAt = elapsed;
        _shard.Log.Poll(elapsed);
        while (_journal.TryTakeReached(out var milestone))
            OnDurable(milestone);
        if (_isSealing)
            return;

        if (_horizon.IsNoteAhead)
            Readmit(_horizon.OnDurable(_shard.Log.Note));
        if (_gate.TryRelease(out var writes))
            Readmit(writes);
        _reader.ServeDeferred();
        _reader.ServeReady();
        _shard.Collector.Collect(_shard.Watermarks.CollectionPoint, _surroundings.Settings.Slice);
        _checkpointer.Poll();
    }

    public void Tick(Watermarks watermarks)
    {
        if (_isSealing)
            return;

        _shard.Raise(watermarks);
        _finalizer.Tick();
        _recorder.Tick();
        _checkpointer.Tick();
        _reader.ServeReady();

        // Records that nobody waits for ride on the next flush, or else on this one.
        _journal.Hasten();
    }

    public void Flush() => _journal.Flush();

    public void Seal()
    {
        _isSealing = true;
        _horizon.LogFinal();
    }

    public void Dispose()
    {
        _checkpointer.Dispose();
        _reader.Dispose();
        _gate.Dispose();
        _horizon.Dispose();
        _shard.Dispose();
    }

    private void Readmit(HeldMessages messages)
    {
        foreach (var message in messages)
            OnMessage(message);
    }

    private void Dispatch(in Envelope envelope, ReadOnlySpan<byte> body, ReadOnlySpan<byte> message)
    {
        var transaction = envelope.Transaction;
        switch (envelope.Kind)
        {
            case MessageKind.Execute:
                OnExecute(new Execute(transaction, body), message);
                break;
            case MessageKind.Reserve:
                _writer.OnReserve(transaction, Frame.Take<Reserve>(ref body), body);
                break;
            case MessageKind.Finalize:
                _finalizer.OnFinalize(transaction, Frame.Take<Finalize>(ref body));
                break;
            case MessageKind.Vote:
                _recorder.OnVote(transaction, Frame.Take<Vote>(ref body), body);
                break;
            case MessageKind.Push:
                _recorder.OnPush(transaction, Frame.Take<Push>(ref body));
                break;
            case MessageKind.Finalized:
                _recorder.OnFinalized(transaction, Frame.Take<Finalized>(ref body));
                break;
            case MessageKind.Liveness:
                _recorder.OnLiveness(transaction, Frame.Take<Liveness>(ref body));
                break;
            case MessageKind.Settle:
                _recorder.OnSettle(transaction, Frame.Take<Settle>(ref body));
                break;
        }
    }

    private void OnExecute(in Execute execute, ReadOnlySpan<byte> message)
    {
        if (_writer.MustWaitForDisk(execute))
        {
            _surroundings.Settings.Note(RareBranch.WritesDeferred);
            return;
        }

        // On a hot key thousands of reads may wait, and running each again whenever it is repeated would take the whole core.
        var role = execute.Header.Role;
        if (role == CommitRole.None
            && _shard.ParkedReads.TryRenew(execute.Transaction, execute.Header.Read.ReplyTo, _surroundings.Uptime))
            return;

        if (role != CommitRole.Recorder || !_recorder.TryAnswerAgain(execute))
        {
            var noSpace = _gate.Check(execute);
            if (noSpace != Refusal.None && _gate.TryHold(execute, message))
                return;

            var verdict = _writer.Apply(execute, noSpace);
            if (role == CommitRole.Recorder)
                _recorder.OnCommit(execute, verdict);
            else if (role == CommitRole.Participant)
                _writer.Prepare(execute, verdict);
            else if (verdict.IsRefused)
                _surroundings.Outbox.Refuse(execute.Header.Read.ReplyTo, _shard.Id, execute.Transaction, verdict);

            if (verdict.IsRefused)
                return;
        }

        if (role == CommitRole.None || !execute.Reads.IsEmpty)
            _reader.Serve(execute.Transaction, execute.Header.Read, execute.Reads);
    }

    private void OnDurable(in Milestone milestone)
    {
        switch (milestone.Kind)
        {
            case MilestoneKind.Intents:
                _writer.VoteIfDurable(milestone.Transaction);
                break;
            case MilestoneKind.Commit:
                _recorder.OnCommitDurable(milestone.Transaction);
                break;
            case MilestoneKind.Finalization:
                _finalizer.OnFinalizationDurable(milestone);
                break;
            case MilestoneKind.Abort:
                _finalizer.OnAbortDurable(milestone.Transaction);
                break;
            case MilestoneKind.Settlement:
                _surroundings.Outbox.Answer(milestone.ReplyTo, _shard.Id, milestone.Transaction, milestone.Answer);
                break;
            case MilestoneKind.Horizon:
                Readmit(_horizon.OnDurable(milestone.Answer.Nanoseconds));
                break;
        }
    }
}
