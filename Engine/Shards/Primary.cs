using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Serves a shard's primary: hands each message, and each finished flush, to the part that deals with it.</summary>
internal sealed class Primary : ShardCopy
{
    private readonly Horizon _horizon;
    private readonly Answers _answers;
    private readonly Finalizer _finalizer;
    private readonly Writer _writer;
    private readonly Reader _reader;
    private readonly Recorder _recorder;
    private readonly SpaceGate _gate;
    private readonly ShardEvaluator _evaluator;
    private readonly Executor _executor;
    private readonly OneStepRunner _batches;
    private readonly Checkpointer _checkpointer;
    private readonly Cutter _cutter;
    private readonly Views _views;
    private readonly ExactReads _exact;
    private readonly Watchers _watchers;
    private readonly ChangeReader _changes;
    private readonly PrefixCeder _ceder;
    private readonly Shipper? _shipper;
    private long _polledAt;

    // A message has come since the last poll, which may have something to tell a wait or a feed.
    private bool _hasNews;

    public Primary(Shard shard, CoreContext context) : base(shard, context)
    {
        _horizon = new Horizon(shard, Journal, context);
        _answers = new Answers(shard, Journal, context);
        _finalizer = new Finalizer(shard, Journal, context);
        _writer = new Writer(shard, Journal, _finalizer, context);
        _recorder = new Recorder(shard, Journal, _finalizer, context);
        _gate = new SpaceGate(shard, _recorder, context);
        var deleter = new RangeDeleter(shard, _writer, _gate, Journal, _answers, context);
        _reader = new Reader(shard, _answers, _finalizer, context, deleter);
        _evaluator = new ShardEvaluator(shard, _reader, _writer, _finalizer, context);
        _executor = new Executor(shard, _evaluator, _gate, _writer, _recorder, deleter, _reader, context);
        _batches = new OneStepRunner(shard, _evaluator, _writer, _recorder, _gate, _horizon, _answers, context);
        _checkpointer = new Checkpointer(shard, Journal, context);
        _cutter = new Cutter(shard, Journal, context);
        _views = new Views(shard, _reader, context);
        _exact = new ExactReads(shard, context);
        _watchers = new Watchers(shard, context);
        _changes = new ChangeReader(shard, _watchers, _answers, context);
        _ceder = new PrefixCeder(shard, Journal, _answers, context);
        _shipper = shard.Tail is { } tail ? new Shipper(shard, tail, context) : null;
    }

    public override long NextDeadline => IsSealing ? Duration.Never
        : _changes.HasWork || (_hasNews && _watchers.Count > 0) ? _polledAt
        : Math.Min(
            Math.Min(_cutter.NextDeadline, _watchers.DeadlineAfter(_polledAt)),
            BackgroundDeadline(_polledAt, _gate.IsThrottling));

    public override long? WholeCut => Shard.Cuts.Whole > 0 ? Shard.Cuts.Whole : null;

    public override void Prefetch(in Envelope envelope, ReadOnlySpan<byte> body)
    {
        switch (envelope.Kind)
        {
            case MessageKind.Execute:
                var execute = new Execute(envelope.Transaction, body);
                Shard.Versions.Prefetch(execute.Writes);
                Shard.Versions.Prefetch(execute.Reads);
                break;
            case MessageKind.RunBatch:
                Shard.Versions.Prefetch(body[Unsafe.SizeOf<RunBatch>()..]);
                break;
            case MessageKind.Finalize:
                Cache.Prefetch(Shard.Participants.Find(envelope.Transaction), Participant.CacheLines);
                break;
            case MessageKind.Vote or MessageKind.Finalized:
                Cache.Prefetch(Shard.Decisions.Find(envelope.Transaction), Decision.CacheLines);
                break;
        }
    }

    public override void OnMessage(ReadOnlySpan<byte> message)
    {
        if (IsSealing)
            return;

        var body = message;
        ref readonly var envelope = ref Frame.Take<Envelope>(ref body);

        // Messages from replicas, readers of views and waits leave no marks, and so need no horizon.
        switch (envelope.Kind >= MessageKind.Follow ? Admission.Now : _horizon.Admit(envelope, message))
        {
            case Admission.Now:
                _hasNews = true;
                Dispatch(envelope, body, message);
                ServeReady();
                break;
            case Admission.TooFarAhead when envelope.Kind is MessageKind.Execute or MessageKind.RunBatch:
                // Both begin with where to answer.
                var replyTo = Frame.Take<ReturnAddress>(ref body);
                Context.Outbox.Refuse(replyTo, Shard.Id, envelope.Transaction, Refusal.ClockAhead);
                break;
        }
    }

    /// <summary>Finds what a read sees. False if it would have to wait, or be refused.</summary>
    /// <param name="revealed">The newest version that it has seen.</param>
    public bool TryRead(ReadOnlySpan<byte> key, ulong hash, Timestamp reader, out VisibleValue visible, out Timestamp revealed)
    {
        visible = default;
        revealed = default;
        return !IsSealing && _horizon.AdmitsAtOnce(reader.Nanoseconds)
            && _reader.TryGet(key, hash, reader, out visible, out revealed);
    }

    public override void Poll(long elapsed)
    {
        _polledAt = elapsed;
        Shard.OnDurable();
        _answers.Poll();
        while (Journal.TryTakeDurable(out var waiter))
            OnDurable(waiter);
        if (IsSealing)
        {
            // What a finished flush has led to may have been logged, and no tick will come to flush that.
            Journal.RequestFlush();
            return;
        }

        if (_horizon.IsNoteAhead)
            Readmit(_horizon.OnDurable(Shard.Log.Note));
        if (_gate.TryRelease(elapsed, out var writes))
            Readmit(writes);
        _exact.ReleaseAtPrimary();
        _reader.ServeDeferred();
        ServeReady();
        _watchers.Poll(elapsed);
        _changes.Poll();
        _hasNews = false;
        if (!_watchers.IsBehind)
            Shard.Reclaim();
        _checkpointer.Poll();
        _cutter.Poll(elapsed);
        _shipper?.Poll();
    }

    public override void Tick(Watermarks watermarks)
    {
        if (IsSealing)
            return;

        Shard.Raise(watermarks);
        Shard.RaiseLowWater(watermarks.LowWater);
        _finalizer.Tick();
        _recorder.Tick();
        _batches.Tick();
        _checkpointer.Tick();
        _views.Tick();
        _exact.Tick();
        _watchers.Tick();
        _changes.Tick();
        _shipper?.Tick();
        ServeReady();

        // Records that nobody waits for ride on the next flush, or else on this one.
        Journal.RequestFlush();
    }

    public override void Reroute(ShardMap before)
    {
        if (IsSealing)
            return;

        _views.Reroute(before);
        _shipper?.Reroute();

        // A shard is adopted before any map names its new core, so answers to it have been going to the old one. It asks again.
        var hasArrived = Context.HasMoved(Shard.Id, before);
        foreach (var participant in Shard.Participants)
        {
            var hasLostTouch = hasArrived || Context.HasMoved(participant.Recorder, before);
            if (participant.Stage == ParticipantStage.Reserving || !hasLostTouch)
                continue;
            participant.PushedAt = CoreContext.LongAgo;
            if (participant.Recorder != Shard.Id)
                _writer.VoteIfDurable(participant.Transaction);
            if (participant.ParkedReads is not null)
                _finalizer.PushForReader(participant);
        }
    }

    public override void Dispose()
    {
        _shipper?.Dispose();
        _views.Dispose();
        _changes.Dispose();
        _ceder.Dispose();
        _watchers.Dispose();
        _evaluator.Dispose();
        _reader.Dispose();
        _writer.Dispose();
        _answers.Dispose();
        _gate.Dispose();
        _horizon.Dispose();
        Shard.Dispose();
    }

    protected override void OnSeal() => _horizon.LogFinal();

    private void Readmit(HeldMessages messages)
    {
        foreach (var message in messages)
            OnMessage(message);
    }

    /// <summary>Runs the reads and the batches whose blockers have been resolved, and then those that waited for these.</summary>
    private void ServeReady()
    {
        while (_reader.ServeReady() is { } batch)
        {
            ReadOnlySpan<byte> message = batch.Reads.Span, body = message;
            if (Frame.Take<Envelope>(ref body).Kind == MessageKind.RunBatch)
                _batches.Run(message, batch);
            else
                _executor.Run(new Execute(batch.Transaction, body), message, batch);
            Shard.ParkedReads.Return(batch);
        }
    }

    private void Dispatch(in Envelope envelope, ReadOnlySpan<byte> body, ReadOnlySpan<byte> message)
    {
        var transaction = envelope.Transaction;
        switch (envelope.Kind)
        {
            case MessageKind.Execute:
                var execute = new Execute(transaction, body);
                if (execute.Header.Read.IsExact)
                    _exact.Hold(execute);
                else
                    _executor.Run(execute, message, parked: null);
                break;
            case MessageKind.RunBatch:
                _batches.Run(message, parked: null);
                break;
            case MessageKind.Confirm:
                _answers.OnConfirm(transaction, Frame.Take<Confirm>(ref body));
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
            case MessageKind.ReadChanges:
                _changes.OnRead(lowWater: transaction.Nanoseconds, Frame.Take<ReadChanges>(ref body), Operation.Read(body));
                break;
            case MessageKind.WatchRange:
                _watchers.OnWatch(transaction, Frame.Take<WatchRange>(ref body), Operation.Read(body));
                break;
            case MessageKind.Unwatch:
                _watchers.OnUnwatch(transaction);
                break;
            case MessageKind.CedePrefix:
                _ceder.OnAsked(transaction, Frame.Take<CedePrefix>(ref body), body);
                break;
            case MessageKind.Follow:
                _shipper?.OnFollow(Frame.Take<Follow>(ref body));
                break;
            case MessageKind.ViewRead or MessageKind.StatusQuery or MessageKind.StatusReply:
                _views.OnMessage(message);
                break;
        }
    }

    /// <summary>Carries on with what the <see cref="Journal"/> has held back.</summary>
    private void OnDurable(in DurabilityWaiter waiter)
    {
        switch (waiter.Kind)
        {
            case WaiterKind.Intents:
                _writer.VoteIfDurable(waiter.Transaction);
                break;
            case WaiterKind.Commit:
                _recorder.OnCommitDurable(waiter.Transaction);
                break;
            case WaiterKind.Finalization:
                _finalizer.ReportFinalized(waiter.Transaction, waiter.Recorder, epoch: waiter.Time);
                break;
            case WaiterKind.Abort:
                _finalizer.OnAbortDurable(waiter.Transaction);
                break;
            case WaiterKind.Settlement:
                Context.Outbox.Answer(waiter.ReplyTo, Shard.Id, waiter.Transaction, new SettleResult(waiter.CommittedAt));
                break;
            case WaiterKind.Horizon:
                Readmit(_horizon.OnDurable(waiter.Time));
                break;
            case WaiterKind.Cut:
                Shard.ApplyDurableCut(waiter.Time);
                _shipper?.OnCutDurable();
                _views.OnCut();
                break;
        }
    }
}
