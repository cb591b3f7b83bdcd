using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Runs a batch whose keys are all on this shard in one step: conditions, adds, writes and the commit record.</summary>
/// <remarks>
/// <para>
/// The batch's versions show at once, and only its answer waits for the flush. So a hot key advances as fast as the loop runs,
/// and one flush carries any number of its changes. If a later transaction has read one of the keys, the batch takes a new
/// timestamp here instead of going back to its coordinator, so even a batch from a far region needs one trip.
/// </para>
/// <para>
/// With a new timestamp, a late copy of the message could end in another way than the first. The commit's name stops the copy of
/// a batch that has committed, and one that has ended in any other way is remembered for the same purpose.
/// </para>
/// </remarks>
internal sealed class OneStepRunner(
    Shard shard, ShardEvaluator evaluator, Writer writer, Recorder recorder, SpaceGate gate, Horizon horizon, Answers answers,
    CoreContext context)
{
    private readonly EngineSettings _settings = context.Settings;
    private readonly LayoutGuard _layout = new(shard, context);

    // These are apart from the recorder's, or a flood of failed conditions would crowd long transactions out.
    private readonly Aborts _ended = new(context.Settings);

    /// <param name="parked">The message as it waited, if it has.</param>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public void Run(ReadOnlySpan<byte> message, ParkedRead? parked)
    {
        var batch = new Batch(message, parked);
        if (!_layout.TryAdmit(batch.Request.LayoutVersion, batch.Id, batch.Request.ReplyTo))
            return;
        if (parked is null && shard.ParkedReads.HasBatch(batch.Id))
            return;

        var evaluation = default(Evaluation);
        if (!recorder.TryCheck(batch.Id, batch.At, batch.Request.Name, out var refusal))
        {
            _settings.Note(RareBranch.BatchRepeated);
            AnswerCommitted(batch);
            return;
        }

        if (refusal != Refusal.None || _ended.MayInclude(batch.Id))
            evaluation.Verdict = refusal != Refusal.None ? refusal : Refusal.Declined;
        else if (!TryFinish(batch, out evaluation) || (TryRestamp(ref batch, evaluation) && !TryFinish(batch, out evaluation)))
            return;

        var isCommitted = !evaluation.Verdict.IsRefused && !evaluation.Writes.IsEmpty;
        if (isCommitted && evaluation.Blocker is { } blocker)
        {
            evaluator.Park(batch.Id, batch.At, blocker, message, parked);
            return;
        }

        if (!isCommitted)
        {
            _ended.Add(batch.Id);
            if (shard.Participants.Find(batch.At) is { } claims)
                shard.Abort(claims);
        }

        // An answer about a spent name must not overtake that of the commit which spent it.
        var waits = isCommitted || refusal == Refusal.NameSpent || shard.IsProvisional(evaluation.Seen.NewestVersion);
        Answer(batch, evaluation, isCommitted, waits);
    }

    public void Tick() => _ended.ForgetBelow(shard.Watermarks.LowWater);

    /// <summary>Commits the batch if it has writes, and is not refused. False if its message now waits.</summary>
    private bool TryFinish(scoped in Batch batch, out Evaluation evaluation)
    {
        evaluation = evaluator.Evaluate(batch.At, batch.Operations);
        if (evaluation.Blocker is { } blocker && !evaluator.TryEscrow(batch.At, batch.Operations, ref evaluation))
        {
            // Writes that depend on nothing need not wait for the reads, if the coordinator sends the two side by side.
            evaluation.Verdict = batch.Request.DependsOnReads
                ? evaluator.Wait(batch.Id, Enlist(batch), batch.Operations, blocker, batch.Message, batch.Parked)
                : Refusal.Declined;
            return evaluation.Verdict.IsRefused;
        }

        if (evaluation.Verdict.IsRefused || evaluation.Writes.IsEmpty)
            return true;

        var participant = Enlist(batch);
        var noSpace = gate.Check(batch.At, evaluation.Writes);
        if (gate.TryHold(noSpace, evaluation.Writes.Length, batch.Message))
        {
            shard.Abort(participant);
            return false;
        }

        evaluation.Verdict = writer.PlaceBatch(participant, ref evaluation.Writes, noSpace, batch.Request.IsBlind);
        if (!evaluation.Verdict.IsRefused)
            recorder.CommitAlone(participant, batch.Request.Name, evaluation.Seen.Epoch, evaluation.Writes);
        return true;
    }

    /// <summary>Gives a batch that has met a read mark a new timestamp, if that takes no waiting.</summary>
    private bool TryRestamp(scoped ref Batch batch, scoped in Evaluation evaluation)
    {
        if (evaluation.Verdict.Refusal is not (Refusal.ReadByLater or Refusal.PerhapsReadByLater)
            || !context.TryIssueAtOnce(out var later) || later < batch.At || !horizon.AdmitsAtOnce(later.Nanoseconds))
            return false;

        _settings.Note(RareBranch.BatchRestamped);
        shard.Abort(Enlist(batch));
        batch.At = later;
        return true;
    }

    private Participant Enlist(in Batch batch)
    {
        var participant = shard.Participants.Find(batch.At)
            ?? shard.AddParticipant(batch.At, ParticipantStage.Writing, context.Uptime);
        (participant.Coordinator, participant.Recorder) = (batch.Request.ReplyTo.Coordinator, shard.Id);
        return participant;
    }

    /// <summary>
    /// Works out the results of a batch that has committed: by escrow, or from an earlier copy of its message. If it cannot, the
    /// client settles the name instead.
    /// </summary>
    private void AnswerCommitted(in Batch batch)
    {
        var evaluation = evaluator.Evaluate(batch.At, batch.Operations);
        var isStale = batch.Parked is not null && shard.ParkedReads.IsStale(batch.Parked, context.Uptime);
        if (evaluation.Blocker is { } blocker && !isStale)
        {
            evaluator.Park(batch.Id, batch.At, blocker, batch.Message, batch.Parked);
            return;
        }

        if (evaluation.Blocker is not null || evaluation.Verdict.IsRefused)
            evaluation.Verdict = Refusal.NameSpent;
        Answer(batch, evaluation, isCommitted: !evaluation.Verdict.IsRefused, waits: shard.IsProvisional(batch.At));
    }

    private void Answer(in Batch batch, in Evaluation evaluation, bool isCommitted, bool waits)
    {
        var (verdict, replyTo) = (evaluation.Verdict.Refusal, batch.Request.ReplyTo);
        var done = new BatchDone(
            replyTo.Round, verdict, batch.At, evaluation.Seen.NewestVersion, isCommitted, evaluation.IsElseTaken);
        var tail = verdict == Refusal.None ? evaluation.Results : evaluation.Verdict.Detail;
        answers.Send(replyTo.Coordinator, new Envelope(MessageKind.BatchDone, shard.Id, batch.Id), done, tail, waits);
    }

    /// <summary>A <see cref="MessageKind.RunBatch"/> message, parsed in place.</summary>
    private ref struct Batch
    {
        public readonly ReadOnlySpan<byte> Message;
        public readonly ParkedRead? Parked;

        /// <summary>The timestamp by which its coordinator knows it.</summary>
        public readonly Timestamp Id;
        public readonly ref readonly RunBatch Request;
        public readonly ReadOnlySpan<byte> Operations;

        /// <summary>The timestamp that it runs at.</summary>
        public Timestamp At;

        public Batch(ReadOnlySpan<byte> message, ParkedRead? parked)
        {
            Message = message;
            Parked = parked;
            Id = Frame.Take<Envelope>(ref message).Transaction;
            Request = ref Frame.Take<RunBatch>(ref message);
            Operations = message;
            At = parked?.Request.Below ?? Id;
        }
    }
}
