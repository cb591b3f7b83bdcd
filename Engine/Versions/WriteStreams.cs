using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>A place in a write stream, which runs from the newest entry to the oldest.</summary>
internal struct Place
{
    public WriteStream Stream;

    /// <summary>The entry just above the place, or null at the top.</summary>
    public Entry Above;

    /// <summary>The nearest committed version above the place, if there is one.</summary>
    public Entry VersionAbove;

    /// <summary>The entry at the place, or null at the bottom.</summary>
    public Entry Entry;

    public readonly bool Holds(Timestamp timestamp) => !Entry.IsNull && Entry.Timestamp == timestamp;
}

/// <summary>
/// A shard's write streams: for each key, its reservations and then its versions, intents and claims by falling timestamp. It
/// sees to it that a key's read mark outlives the key's stream.
/// </summary>
internal sealed class WriteStreams(EngineSettings settings, MemoryBudget budget, ulong hashSeed) : IDisposable
{
    private const int MostPrefetched = 64;

    public VersionIndex Index { get; } = new(budget, hashSeed);

    public ReadMarks Marks { get; } = new(settings, budget);

    public DeletedRanges Deleted { get; } = new(settings, budget);

    public WriteStream FindOrAdd(ReadOnlySpan<byte> key)
    {
        var hash = Index.Hash(key);
        var stream = Index.Find(key, hash);
        return stream.IsNull ? Index.Add(key, hash) : stream;
    }

    /// <summary>
    /// Starts to load the streams of the first few of these operations. More would be gone from the cache by their turn.
    /// </summary>
    public void Prefetch(ReadOnlySpan<byte> operations)
    {
        var walk = new Operations(operations);
        for (var count = 0; count < MostPrefetched && walk.MoveNext(); count++)
            Index.Prefetch(Index.Hash(walk.Current.Key));
    }

    public Place Top(WriteStream stream) => new() { Stream = stream, Entry = stream.IsNull ? default : Index.Newest(stream) };

    /// <summary>Finds the entry with that timestamp, or the place where it belongs.</summary>
    public Place Locate(WriteStream stream, Timestamp timestamp)
    {
        var place = Top(stream);
        Descend(ref place, timestamp);
        return place;
    }

    public void Descend(ref Place place, Timestamp timestamp)
    {
        while (!place.Entry.IsNull && place.Entry.Timestamp > timestamp)
            StepDown(ref place);
    }

    public void StepDown(ref Place place)
    {
        if (place.Entry.Kind == EntryKind.Version)
            place.VersionAbove = place.Entry;
        place.Above = place.Entry;
        place.Entry = Index.Older(place.Entry);
    }

    /// <summary>Removes the entry at a place, and the stream with it if that was its last.</summary>
    public void Remove(in Place place)
    {
        Index.RemoveBeneath(place.Stream, place.Above);
        if (!place.Stream.IsEmpty)
            return;
        Marks.OnStreamRemoved(place.Stream, Index.Hash(place.Stream.Key));
        Index.Remove(place.Stream);
    }

    public void Dispose()
    {
        Marks.Dispose();
        Deleted.Dispose();
        Index.Dispose();
    }
}
