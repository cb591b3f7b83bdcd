using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// The latest reader of everything in a shard, absence included. A key with a write stream keeps its mark there. The rest take
/// bounded memory, by rounding up: that may cause a needless conflict, but never hides one.
/// </summary>
internal sealed class ReadMarks : IDisposable
{
    private readonly EngineSettings _settings;
    private readonly NativeBuffer _absences;
    private readonly RangeMarks _ranges;

    public ReadMarks(EngineSettings settings, MemoryBudget budget)
    {
        _settings = settings;
        _ranges = new RangeMarks(settings, budget);
        _absences = new NativeBuffer(budget);
        _absences.Extend(settings.AbsenceMarks * Unsafe.SizeOf<Timestamp>()).Clear();
    }

    /// <summary>Marks are not logged, so this stands for all that earlier owners served.</summary>
    public Timestamp Floor { get; private set; }

    /// <summary>No mark is above it.</summary>
    public Timestamp Highest { get; private set; }

    public void StartAt(Timestamp floor) => Highest = Floor = floor;

    public void Raise(WriteStream stream, ulong hash, Timestamp reader)
    {
        ref var mark = ref MarkOf(stream, hash);
        if (mark < reader)
            mark = reader;
        Highest = Timestamp.Max(Highest, reader);
    }

    public void Raise(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to, Timestamp reader)
    {
        _ranges.Add(from, to, reader);
        Highest = Timestamp.Max(Highest, reader);
    }

    /// <summary>Refuses a write that would change what a later reader has seen.</summary>
    public Refusal Check(WriteStream stream, ulong hash, ReadOnlySpan<byte> key, Timestamp writer)
    {
        if (writer < Floor)
        {
            _settings.Note(RareBranch.WriteBelowFloor);
            return Refusal.OwnerChanged;
        }

        return writer < MarkOf(stream, hash) || _ranges.HasMarkAbove(writer, key) ? Refusal.ReadByLater : Refusal.None;
    }

    public void OnStreamAdded(WriteStream stream, ulong hash) => stream.ReadMark = AbsenceOf(hash);

    public void OnStreamRemoved(WriteStream stream, ulong hash) =>
        AbsenceOf(hash) = Timestamp.Max(AbsenceOf(hash), stream.ReadMark);

    public void Dispose()
    {
        _absences.Dispose();
        _ranges.Dispose();
    }

    private ref Timestamp MarkOf(WriteStream stream, ulong hash) => ref stream.IsNull ? ref AbsenceOf(hash) : ref stream.ReadMark;

    private ref Timestamp AbsenceOf(ulong hash) =>
        ref MemoryMarshal.Cast<byte, Timestamp>(_absences.Span)[(int)hash & (_settings.AbsenceMarks - 1)];
}
