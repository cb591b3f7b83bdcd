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
        var record = new CommitRecord(decision.Transaction, decision.Name, (ushort)decision.Participants.Count);
        var tail = Begin(RecordKind.Commit, record, (record.Participants * sizeof(ushort)) + writes.Length);
        foreach (var participant in decision.Participants)
            tail = Frame.Put(tail, participant);
        writes.CopyTo(tail);
    }

    public void Event(RecordKind kind, Timestamp transaction) => Begin(kind, transaction);

    public void Answer(in CommitName name, Timestamp committedAt) =>
        Begin(RecordKind.Answer, new AnswerRecord(name, committedAt));

    public void Horizon(long horizon, Watermarks watermarks) =>
        Begin(RecordKind.Horizon, new HorizonRecord(horizon, watermarks.LowWater, watermarks.CollectionPoint));

    public void Versions(ReadOnlySpan<byte> versions) =>
        versions.CopyTo(Frame.Put(append(1 + versions.Length), RecordKind.Versions));

    private Span<byte> Begin<T>(RecordKind kind, scoped in T header, int tailBytes = 0) where T : unmanaged =>
        Frame.Put(Frame.Put(append(1 + Unsafe.SizeOf<T>() + tailBytes), kind), header);
}
