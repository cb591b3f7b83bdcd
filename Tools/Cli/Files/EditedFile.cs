using System.Diagnostics;
using System.Text;

namespace K2Fast.Cli.Files;

/// <summary>A file that one command at a time reads and replaces, while servers may read it at any moment.</summary>
internal sealed class EditedFile : IDisposable
{
    private const UnixFileMode ReadableByAll =
        UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.GroupRead | UnixFileMode.OtherRead;

    private static readonly TimeSpan Timeout = TimeSpan.FromSeconds(30);

    private readonly IDisposable _lock;

    public EditedFile(string path)
    {
        (Path, var kind) = FileTarget.Of(path);
        if (kind is not (TargetKind.File or TargetKind.Missing))
            throw new CommandException(ErrorCode.Invalid, $"{path} is a pipe or a device, which cannot be edited; name a file");
        _lock = Lock();
    }

    /// <summary>Past any links, so that replacing it leaves them in place.</summary>
    public string Path { get; }

    public bool Exists => File.Exists(Path);

    /// <summary>Keeps its owner and mode. A server that lost its right to read the file would never see the change.</summary>
    public void Replace(ReadOnlySpan<byte> content)
    {
        using var output = new OutputFile(Path, overwrite: true);
        output.Stream.Write(content);
        if (!OperatingSystem.IsWindows())
            File.SetUnixFileMode(output.PartialPath, Exists ? File.GetUnixFileMode(Path) : ReadableByAll);
        if (OperatingSystem.IsLinux() && Exists)
            CopyOwner(output.PartialPath);
        output.Complete();
    }

    public void Dispose() => _lock.Dispose();

    private IDisposable Lock()
    {
        for (var waited = Stopwatch.StartNew(); waited.Elapsed < Timeout; Thread.Sleep(10))
        {
            if (FileLock.TryTake($"{Path}.lock") is { } taken)
                return taken;
        }

        throw new CommandException(ErrorCode.Unavailable, $"another command has been changing {Path} for too long");
    }

    /// <summary>Only root can give a file away. Anybody else can keep at most its group.</summary>
    private void CopyOwner(string to)
    {
        const int OwnerAndGroup = 0x18, Unchanged = -1, OwnerField = 5, GroupField = 6;

        var status = new int[64];
        var target = Encoding.UTF8.GetBytes(to + '\0');
        if (Unix.Status(Unix.FromWorkingFolder, Encoding.UTF8.GetBytes(Path + '\0'), 0, OwnerAndGroup, status) == 0
            && Unix.ChangeOwner(target, status[OwnerField], status[GroupField]) != 0)
        {
            _ = Unix.ChangeOwner(target, Unchanged, status[GroupField]);
        }
    }
}
