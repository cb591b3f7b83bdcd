namespace K2Fast.Storage;

/// <summary>One short step of background work.</summary>
/// <param name="Work">Runs on the worker, and may block.</param>
/// <param name="Done">
/// Then runs on the loop, with the failure if there was one, and the time. If it throws, the log has failed.
/// </param>
internal sealed record BackgroundJob(Action Work, Action<IOException?, long> Done);

/// <summary>Lets a shard that is short of space ask the others in its folder to give up their spare files.</summary>
internal sealed class SpaceAlarm
{
    private int _count;

    public int Count => Volatile.Read(ref _count);

    public void Raise() => Interlocked.Increment(ref _count);
}
