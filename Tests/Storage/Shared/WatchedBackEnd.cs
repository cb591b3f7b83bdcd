using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

/// <summary>Tells a test of each step before a real back end takes it, so that the test can fail it, or act first.</summary>
internal sealed class WatchedBackEnd(ILogBackEnd real, Action<string> before) : ILogBackEnd
{
    public string Location => real.Location;

    public IHead OpenHead(string folder) => new Head(real.OpenHead(folder), before);

    public void Fence(string path)
    {
        before("fence");
        real.Fence(path);
    }

    public IReadOnlyList<string>? List(string folder)
    {
        before("list");
        return real.List(folder);
    }

    public void SyncFolder(string folder) => real.SyncFolder(folder);

    public IDiskFile Create(string path, FileUse use) => real.Create(path, use);

    public IDiskFile Open(string path, FileUse use)
    {
        before("open");
        return use == FileUse.Flush ? new FlushedFile(real.Open(path, use), before) : real.Open(path, use);
    }

    public void Rename(string path, string newPath) => real.Rename(path, newPath);

    public void Delete(string path)
    {
        before("delete");
        real.Delete(path);
    }

    public long FreeBytes(string folder) => real.FreeBytes(folder);

    public ulong NewSalt() => real.NewSalt();

    public IDiskWorker StartWorker(string name, WorkerKind kind, Action wake) => real.StartWorker(name, kind, wake);

    public void Dispose() => real.Dispose();

    private sealed class Head(IHead real, Action<string> before) : IHead
    {
        public byte[]? Read()
        {
            before("read head");
            return real.Read();
        }

        public bool TrySwap(ReadOnlySpan<byte> value)
        {
            before("swap");
            return real.TrySwap(value);
        }

        public void Dispose() => real.Dispose();
    }

    private sealed class FlushedFile(IDiskFile real, Action<string> before) : IDiskFile
    {
        public long Length => real.Length;

        public int Read(long offset, Span<byte> bytes) => real.Read(offset, bytes);

        public void Write(long offset, ReadOnlySpan<byte> bytes)
        {
            before("flush");
            real.Write(offset, bytes);
        }

        public void Sync() => real.Sync();

        public void Dispose() => real.Dispose();
    }
}

/// <summary>Once armed, holds every thread that comes to one kind of step, as if its process had been frozen there.</summary>
internal sealed class Freeze(string step) : IDisposable
{
    private readonly TaskCompletionSource _thawed = new();
    private volatile bool _isArmed;
    private volatile bool _isReached;

    public bool IsReached => _isReached;

    public void Arm() => _isArmed = true;

    public void Before(string next)
    {
        if (!_isArmed || next != step)
            return;
        _isReached = true;
        _thawed.Task.Wait();
    }

    public void Thaw() => _thawed.TrySetResult();

    public void Dispose() => Thaw();
}
