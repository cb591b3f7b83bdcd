using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Perf.Paper;

/// <summary>
/// A baseline shard's copy in another region, which shows what lies below its primary's last promise: the safe timestamp or the
/// closed one. A write is shipped the moment it is resolved, without waiting for a flush.
/// </summary>
internal sealed class BaselineReplica : Processor, IDisposable
{
    private const long PromiseInterval = 5 * Duration.Millisecond;

    private readonly BaselineShard _primary;
    private readonly Versions _versions;
    private readonly List<(Bytes Key, Action Answer)> _readers = [];

    public BaselineReplica(BaselineShard primary)
        : base(primary.World, primary.World.Geography.ReplicaRegion)
    {
        (_primary, _versions) = (primary, new Versions(World.Budget));
        World.Time.Watch(FollowAsync());
    }

    public void Ship(List<Write> writes, Timestamp at) => _primary.Send(this, () =>
    {
        Spend(writes.Count * Costs.Write);
        foreach (var write in writes)
            _versions.Add(_versions[write.Key], at, write.Value);
    });

    /// <summary>Answers once it can show the key.</summary>
    public void Await(Bytes key, Action answer) => _readers.Add((key, answer));

    public void Dispose() => _versions.Dispose();

    private async Task FollowAsync()
    {
        while (true)
        {
            await World.Time.DelayAsync(PromiseInterval);
            _primary.Post(() =>
            {
                var promise = new Timestamp(_primary.Promise(), uint.MaxValue);
                _primary.Send(this, () => Serve(promise));
            });
        }
    }

    private void Serve(Timestamp promise) => _readers.RemoveAll(reader =>
    {
        var isVisible = _versions.WrittenAt(_versions[reader.Key], promise) != default;
        if (isVisible)
            reader.Answer();
        return isVisible;
    });
}
