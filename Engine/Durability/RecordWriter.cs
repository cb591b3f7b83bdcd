using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Encodes records straight into the buffer of a log or a checkpoint.</summary>
internal readonly struct RecordWriter(Func<int, Span<byte>> append)
{
    public void Intents(Participant participant, ReadOnlySpan<byte> writes)
    {
        var record = new IntentsRecord(participant.Transaction, participant.Recorder, participant.Sequence);
        writes.CopyTo(Begin(RecordKind.Intents, record, writes.Length));
    }

    public void Commit(Decision decision, ReadOnlySpan<byte> writes)
    {
        var record = new CommitRecord(decision.Transaction, decision.Name, decision.Epoch, (ushort)decision.Participants.Count);
        var tail = Begin(RecordKind.Commit, record, (record.Participants * sizeof(ushort)) + writes.Length);
        foreach (var participant in decision.Participants)
            tail = Frame.Put(tail, participant);
        writes.CopyTo(tail);
    }

    public void Outcome(RecordKind kind, Timestamp transaction, long epoch) => Begin(kind, new OutcomeRecord(transaction, epoch));

    public void Aborted(Timestamp transaction) => Begin(RecordKind.Aborted, transaction);

    public void Cut(Cuts cuts, Watermarks watermarks) => Begin(
        RecordKind.Cut, new CutRecord(cuts.Last, cuts.First, cuts.Settled, watermarks.LowWater, watermarks.CollectionPoint));

    public void PastCommit(in PastCommitRecord commit) => Begin(RecordKind.PastCommit, commit);

    public void Shipment(in ShipmentRecord shipment, ReadOnlySpan<byte> packed) =>
        packed.CopyTo(Begin(RecordKind.Shipment, shipment, packed.Length));

    public void Answer(in CommitName name, Timestamp committedAt) =>
        Begin(RecordKind.Answer, new AnswerRecord(name, committedAt));

    /// <param name="settled">No later record writes below it. A checkpoint cannot say so, since earlier ones follow it.</param>
    public void Horizon(long horizon, Watermarks watermarks, long? settled)
    {
        var record = new HorizonRecord(horizon, watermarks.LowWater, watermarks.CollectionPoint);
        var tail = Begin(RecordKind.Horizon, record, settled is null ? 0 : sizeof(long));
        if (settled is { } time)
            Frame.Put(tail, time);
    }

    public void Versions(ReadOnlySpan<byte> versions) =>
        versions.CopyTo(Frame.Put(append(1 + versions.Length), RecordKind.Versions));

    private Span<byte> Begin<T>(RecordKind kind, scoped in T header, int tailBytes = 0) where T : unmanaged =>
        Frame.Put(Frame.Put(append(1 + Unsafe.SizeOf<T>() + tailBytes), kind), header);
}
