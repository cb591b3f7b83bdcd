using K2Fast.Storage;

namespace K2Fast.Simulator;

/// <summary>A process's hold on a data folder. Nobody moves a simulated folder, and no other host reaches it.</summary>
internal sealed class OpenSimulatedFolder(SimulatedDisk disk, SimulatedFolder top) : IFolder
{
    public IDisposable? TryLock()
    {
        if (top.IsLocked)
            return null;
        top.IsLocked = true;
        var incarnation = disk.Incarnation;

        // The lock of a process that has died is gone, and another may hold it by now.
        return new Held(() => top.IsLocked &= incarnation != disk.Incarnation);
    }

    public IDisposable TryLockFile(string path, LockUse use) => new Held(release: null);

    public bool Exists(string path) => disk.Has(path);

    public string? FindNewPath() => null;

    public IReadOnlyList<string>? List(string folder) => disk.List(folder);

    public void CreateFolder(string folder) => disk.CreateFolder(folder);

    public void SyncFolder(string folder) => disk.SyncFolder(folder);

    public IDiskFile Create(string path, FileUse use) => disk.Create(path, use);

    public IDiskFile Open(string path, FileUse use) => disk.Open(path, use);

    public void Rename(string path, string newPath) => disk.Rename(path, newPath);

    public void Delete(string path) => disk.Delete(path);

    public long FreeBytes(string folder) => disk.FreeBytes(folder);

    public ulong NewSalt() => disk.NewSalt();

    public IDiskWorker StartWorker(string name, WorkerKind kind, Action wake) => disk.StartWorker(name, kind, wake);

    public void Dispose()
    {
        // It keeps nothing open.
    }

    private sealed class Held(Action? release) : IDisposable
    {
        public void Dispose()
        {
            release?.Invoke();
            release = null;
        }
    }
}
