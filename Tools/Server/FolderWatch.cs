using K2Fast.Storage;

namespace K2Fast.Server;

/// <summary>
/// Looks each second whether the node's folder is still where it was. A flush finds out by itself that its file has gone, but an
/// idle node would serve on from memory. It has a thread of its own, since a look at a hung disk never returns.
/// </summary>
internal sealed class FolderWatch : IDisposable
{
    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(1);

    private volatile bool _isDisposed;

    /// <param name="stop">Called if the store has been deleted.</param>
    public FolderWatch(IStoreFolder folder, TroubleList troubles, Action<Exception> stop) =>
        new Thread(() => Run(folder, troubles, stop)) { Name = "folder-watch", IsBackground = true }.Start();

    public void Dispose() => _isDisposed = true;

    private static Trouble Moved(string path, string newPath) => new(
        TroubleKind.StoreMoved, "",
        $"the folder {path} has been moved to {newPath}: this node goes on there, but a node that starts would not find it",
        "move it back, or restart with the new path");

    private void Run(IStoreFolder folder, TroubleList troubles, Action<Exception> stop)
    {
        for (Thread.Sleep(Interval); !_isDisposed; Thread.Sleep(Interval))
        {
            try
            {
                if (folder.FindNewPath() is { } newPath)
                    troubles.Raise(Moved(folder.Location, newPath));
                else
                    troubles.Clear(TroubleKind.StoreMoved);
            }
            catch (StoreGoneException gone)
            {
                stop(new StorageException(gone.Message, gone));
                return;
            }
            catch (Exception failure) when (failure is IOException or ObjectDisposedException)
            {
                // The node is stopping, or the disk is failing, which its logs report.
            }
        }
    }
}
