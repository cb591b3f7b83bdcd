namespace K2Fast.Engine;

/// <summary>
/// Bounds the commits whose writes are versions already, although the log may still lose them. Only their oldest timestamp is
/// kept, so a durable version that is newer than it counts as provisional too, for a flush or two. That costs a read of such a
/// version a short wait, and spares each commit any work when its flush ends.
/// </summary>
internal struct ProvisionalCommits()
{
    // New commits join the later group, so that the earlier one comes to an end however busy the shard is.
    private Group _earlier = Group.Empty;
    private Group _later = Group.Empty;

    /// <summary>In nanoseconds. Every version below it is durable.</summary>
    public readonly long Oldest => Math.Min(_earlier.Oldest, _later.Oldest);

    /// <param name="position">The commit is durable once the log is, up to here.</param>
    public void Add(long time, long position) => _later = new Group(Math.Min(_later.Oldest, time), position);

    public void OnDurable(long position)
    {
        if (position >= _earlier.Through)
            (_earlier, _later) = (position >= _later.Through ? Group.Empty : _later, Group.Empty);
    }

    private readonly record struct Group(long Oldest, long Through)
    {
        public static Group Empty => new(long.MaxValue, 0);
    }
}
