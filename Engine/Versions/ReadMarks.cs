using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// The latest reader of everything in a shard, absence included. A key with a write stream keeps its mark there. The rest take
/// bounded memory, by rounding up: that may cause a needless conflict, but never hides one.
/// </summary>
internal sealed class ReadMarks(EngineSettings settings, MemoryBudget budget) : IDisposable
{
    private readonly AbsenceMarks _absences = new(settings, budget);
    private readonly RangeMarks _ranges = new(settings, budget);

    /// <summary>Marks are not logged, so this stands for all that earlier owners served.</summary>
    public Timestamp Floor { get; private set; }

    /// <summary>No mark is above it.</summary>
    public Timestamp Highest { get; private set; }

    /// <summary>Writes below it are refused anyway, so marks below it need no care.</summary>
    public long LowWater { get; set; }

    public void StartAt(Timestamp floor) => Highest = Floor = floor;

    public void Raise(WriteStream stream, ReadOnlySpan<byte> key, ulong hash, Timestamp reader)
    {
        if (stream.IsNull)
            _absences.Raise(key, hash, reader, LowWater);
        else if (stream.ReadMark < reader)
            stream.ReadMark = reader;
        Highest = Timestamp.Max(Highest, reader);
    }

    public void Raise(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to, Timestamp reader)
    {
        _ranges.Add(from, to, reader, LowWater);
        Highest = Timestamp.Max(Highest, reader);
    }

    /// <summary>Refuses a write, at its place in the key's stream, that would change what a later reader has seen.</summary>
    public Refusal Check(in Place place, ulong hash, ReadOnlySpan<byte> key, Timestamp writer)
    {
        if (writer < Floor)
        {
            settings.Note(RareBranch.WriteBelowFloor);
            return Refusal.OwnerChanged;
        }

        if (!place.Stream.IsNull && writer < place.Stream.ReadMark)
            return Refusal.ReadByLater;

        // An entry beneath the writer lies above every read that found no stream, so the writer does too.
        var absence = place.Entry.IsNull ? _absences.Check(key, hash, writer) : Refusal.None;
        return absence == Refusal.None ? _ranges.Check(key, writer) : absence;
    }

    public void OnStreamRemoved(WriteStream stream, ulong hash)
    {
        if (stream.ReadMark != default && stream.ReadMark.Nanoseconds >= LowWater)
            _absences.Raise(stream.Key, hash, stream.ReadMark, LowWater);
    }

    public void Dispose()
    {
        _absences.Dispose();
        _ranges.Dispose();
    }
}
