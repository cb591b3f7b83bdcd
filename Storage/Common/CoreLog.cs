using System.Runtime.InteropServices;

namespace K2Fast.Storage;

/// <summary>One core's side of the <see cref="CommonLog"/>: which of its shards have something to hand in.</summary>
/// <param name="wake">Asks the core to poll its shards soon.</param>
internal sealed class CoreLog(CommonLog log, Action wake)
{
    /// <summary>With this much in the core's buffers, other cores hear of it at once, or they would count on its space.</summary>
    private const int AnnouncedAtBytes = 16 * 1024;

    private readonly List<CommonShardLog> _pending = [];

    // The last even and the last odd flush that the core has waited for. No more than two are ever unfinished.
    private readonly long[] _awaited = new long[2];
    private long _announcedBytes;

    /// <summary>What its shards have appended, and other cores know nothing of.</summary>
    public long UnannouncedBytes { get; private set; }

    /// <summary>
    /// Hands in all that the core's shards have appended, and starts a flush if one of them has asked for it. The core must call
    /// this before anything that it has sent can be seen by another core or a client, and at the end of every turn.
    /// </summary>
    public void HandIn()
    {
        if (_pending.Count == 0)
            return;

        log.HandIn(CollectionsMarshal.AsSpan(_pending), _announcedBytes);
        (_announcedBytes, UnannouncedBytes) = (0, 0);
        foreach (var shard in _pending)
            shard.OnHandedIn();
        _pending.Clear();
    }

    /// <summary>From any thread.</summary>
    public void Wake() => wake();

    public void AddPending(CommonShardLog shard) => _pending.Add(shard);

    public void OnAppended(int bytes)
    {
        UnannouncedBytes += bytes;
        if (UnannouncedBytes < AnnouncedAtBytes)
            return;
        log.Announce(UnannouncedBytes);
        (_announcedBytes, UnannouncedBytes) = (_announcedBytes + UnannouncedBytes, 0);
    }

    /// <summary>Under the log's lock: has the core woken when that flush ends.</summary>
    public void Await(long flush) => Volatile.Write(ref _awaited[flush & 1], flush);

    /// <summary>From any thread.</summary>
    public bool Awaits(long flush) => Volatile.Read(ref _awaited[flush & 1]) >= flush;
}
