using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// A copy that holds an intent asks the nearest copy of its recorder whether a view holds that transaction. Unlike a push it
/// need not wait for the decision: one that is logged after the view's cut has a later epoch.
/// </summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Inquiry(ushort Core, ushort Participant, long View);

internal enum RulingKind : byte
{
    NotInView,
    Committed,

    /// <summary>The view is so old that the recorder may have forgotten.</summary>
    Expired,
}

/// <param name="Time">The commit's epoch, or else the view that was asked about.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Ruling(RulingKind Kind, long Time);

/// <summary>What primaries and replicas do alike for views. Reads and inquiries wait here for their cut.</summary>
internal sealed class Views(Shard shard, Reader reader, Surroundings surroundings) : IDisposable
{
    private readonly WaitingRoom _held = new(surroundings);
    private long _releasedAt;

    public void OnMessage(ReadOnlySpan<byte> message)
    {
        var body = message;
        var envelope = Frame.Take<Envelope>(ref body);
        var isDone = envelope.Kind switch
        {
            MessageKind.ViewRead => TryRead(new Execute(envelope.Transaction, body)),
            MessageKind.Inquiry => TryRule(envelope.Transaction, Frame.Take<Inquiry>(ref body)),
            _ => Learn(envelope.Transaction, Frame.Take<Ruling>(ref body)),
        };
        if (isDone)
            return;

        surroundings.Settings.Note(RareBranch.HeldForCut);
        _releasedAt = _held.IsEmpty ? surroundings.Uptime : _releasedAt;
        _held.Hold(message);
    }

    public void OnCut()
    {
        foreach (var message in _held.Release())
            OnMessage(message);
    }

    public void Tick()
    {
        shard.PastCommits.ForgetOld(shard.Watermarks);

        // No cuts are coming. Those who still care have asked again meanwhile, and will go on doing so.
        if (surroundings.HasElapsed(surroundings.Settings.Patience, since: _releasedAt))
            _held.Clear();

        foreach (var participant in shard.Participants)
        {
            if (participant.AskedView != 0 && surroundings.IsTimeToResend(participant.AskedAt))
                RunReadsAgain(participant);
        }
    }

    public void Reroute(ShardMap before)
    {
        foreach (var participant in shard.Participants)
        {
            if (participant.AskedView != 0 && surroundings.HasMoved(participant.Recorder, before))
                RunReadsAgain(participant);
        }
    }

    public void Dispose() => _held.Dispose();

    private bool TryRead(in Execute execute)
    {
        var request = execute.Header.Read;
        if (request.View > shard.Cuts.Whole)
            return false;
        if (!shard.ParkedReads.TryRenew(execute.Transaction, request.ReplyTo, surroundings.Uptime))
            reader.Serve(execute.Transaction, request, execute.Reads);
        return true;
    }

    private bool TryRule(Timestamp transaction, in Inquiry inquiry)
    {
        Ruling ruling;
        if (shard.Decisions.Find(transaction) is { Stage: DecisionStage.Committed } decision)
            ruling = new Ruling(RulingKind.Committed, decision.Epoch);
        else if (shard.PastCommits.TryFind(transaction, inquiry.Participant, out var epoch))
            ruling = Noted(RareBranch.PastCommitRecalled, new Ruling(RulingKind.Committed, epoch));
        else if (!shard.PastCommits.Covers(inquiry.View, inquiry.Participant, shard.Watermarks))
            ruling = new Ruling(RulingKind.Expired, inquiry.View);
        else if (inquiry.View <= shard.Cuts.Whole)
            ruling = Noted(RareBranch.IntentLeftOutOfView, new Ruling(RulingKind.NotInView, inquiry.View));
        else
            return false;

        surroundings.Outbox.ToCore(inquiry.Core, new Envelope(MessageKind.Ruling, inquiry.Participant, transaction), ruling);
        return true;
    }

    private Ruling Noted(RareBranch branch, Ruling ruling)
    {
        surroundings.Settings.Note(branch);
        return ruling;
    }

    /// <summary>The intents stay as they are, for the log or the recorder to resolve.</summary>
    private bool Learn(Timestamp transaction, in Ruling ruling)
    {
        if (shard.Participants.Find(transaction) is not { } participant)
            return true;

        if (ruling.Kind == RulingKind.Committed)
            participant.CommittedIn = ruling.Time;
        else if (ruling.Kind == RulingKind.NotInView)
            participant.OutOfViewsThrough = Math.Max(participant.OutOfViewsThrough, ruling.Time);
        else
            participant.ExpiredThrough = Math.Max(participant.ExpiredThrough, ruling.Time);
        RunReadsAgain(participant);
        return true;
    }

    private void RunReadsAgain(Participant participant)
    {
        participant.AskedView = 0;
        shard.ParkedReads.WakeAllBehind(participant);
    }
}
