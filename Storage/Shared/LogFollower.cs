using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Replays a shared log in one pass or several, each of which goes on from where the one before stopped.</summary>
internal sealed class LogFollower(ShardFolder folder, IRecordSink sink, MemoryBudget budget)
{
    private readonly SortedDictionary<long, int> _segmentBytes = [];
    private long? _checkpointPosition;
    private LogPoint? _lastFlush;

    public long ReplayedBytes { get; private set; }

    /// <summary>Every segment that a pass has opened.</summary>
    public IEnumerable<NumberedFile> Segments => _segmentBytes.Select(pair => new NumberedFile(pair.Key, pair.Value));

    /// <summary>Reads the log as far as it goes, and returns where the last owner's stretch ends.</summary>
    public LogPoint Follow(ShardHead head, LogEnding ending)
    {
        var applied = _checkpointPosition ??= ReadCheckpoint(head.Manifest.Checkpoint);
        var end = head.OpenFrom;
        foreach (var stretch in Unread(head.Stretches(ending), applied))
        {
            using var reader = new LogReader(folder, stretch, applied, sink, budget);
            reader.Read(present: null);
            end = reader.LastFlush;
            Invariant.Require(end.Position >= stretch.From.Position, "a pass over a shared log went backwards");
            if (end != stretch.From)
                _lastFlush = end;
            ReplayedBytes += reader.ReplayedBytes;
            foreach (var segment in reader.Segments)
                _segmentBytes[segment.Number] = segment.Bytes;
        }

        return end;
    }

    private long ReadCheckpoint(CheckpointEntry checkpoint)
    {
        new CheckpointReader(folder, present: null, budget).Read(checkpoint, sink);
        sink.BeginLog();
        return checkpoint.Position;
    }

    private LogStretch[] Unread(LogStretch[] stretches, long applied)
    {
        if (_lastFlush is not { } last)
            return stretches[0].From.Position <= applied ? stretches : throw LeftBehind();

        // An earlier pass may have read a fenced owner's last flush, which another claimant has since ruled out. So positions
        // alone prove nothing: the stretch that was being read must still be there, and hold all that was read of it.
        var index = Array.FindIndex(stretches, stretch => ShardHead.GenerationOf(stretch.From) == ShardHead.GenerationOf(last));
        if (index < 0 || last.Position < stretches[index].From.Position
            || (stretches[index].Ending == LogEnding.Closed && last.Position > stretches[index].Seal.Position))
        {
            throw LeftBehind();
        }

        return [stretches[index] with { From = last }, .. stretches[(index + 1)..]];
    }

    private IOException LeftBehind() => new($"{folder.Location} was trimmed or taken over while it was being read");
}
