using System.Runtime.InteropServices;
using System.Text;
using K2Fast.Cli.Output;
using Microsoft.Win32.SafeHandles;

namespace K2Fast.Cli.Files;

/// <summary>A file that gets its name only once it is whole and on disk. The path <c>-</c> is standard output.</summary>
internal sealed class OutputFile : IDisposable
{
    private readonly string _path;
    private readonly bool _overwrite;
    private readonly FileStream? _partial;

    public OutputFile(string path, bool overwrite)
    {
        (_path, _overwrite) = (path, overwrite);
        if (path == "-")
            return;
        if (path.Length == 0)
            throw new UsageException("the file's name is empty");

        _path = Path.GetFullPath(path);
        var folder = Path.GetDirectoryName(_path);
        if (Directory.Exists(_path))
            throw new CommandException(ErrorCode.Invalid, $"{path} is a folder; name a file in it");
        if (!Directory.Exists(folder))
            throw new CommandException(ErrorCode.Invalid, $"the folder {folder} does not exist");
        if (folder is "/dev" or "/dev/fd")
            throw new CommandException(ErrorCode.Invalid, $"{path} is a device; write to - and redirect the output");
        if (File.Exists(_path) && !overwrite)
            throw new CommandException(ErrorCode.Invalid, $"{path} exists; choose another name, or give --overwrite");

        var options = new FileStreamOptions { Mode = FileMode.CreateNew, Access = FileAccess.Write, BufferSize = 0 };
        if (!OperatingSystem.IsWindows())
            options.UnixCreateMode = UnixFileMode.UserRead | UnixFileMode.UserWrite;

        _partial = new FileStream($"{_path}.{Random.Shared.Next():x8}.partial", options);
        Stream = new BufferedStream(_partial, 64 * 1024);
    }

    public Stream Stream { get; } = StandardOutput.Stream;

    public bool IsStandardOutput => _partial is null;

    /// <summary>Its name until it is complete.</summary>
    public string PartialPath => _partial!.Name;

    public void Complete()
    {
        Stream.Flush();
        if (_partial is null)
            return;

        // Called directly first, so that a failure is certain to be seen. The framework then adds what macOS and Windows need.
        if (!OperatingSystem.IsWindows())
            Sync((int)_partial.SafeFileHandle.DangerousGetHandle(), _path);

        _partial.Flush(flushToDisk: true);
        _partial.Dispose();
        File.Move(_partial.Name, _path, _overwrite);
        if (!OperatingSystem.IsWindows())
            SyncFolder(Path.GetDirectoryName(_path)!);
    }

    /// <summary>Removes the file unless it was completed.</summary>
    public void Dispose()
    {
        if (_partial is null)
            return;

        _partial.Dispose();
        File.Delete(_partial.Name);
    }

    private static void SyncFolder(string folder)
    {
        var descriptor = Unix.Open(Encoding.UTF8.GetBytes(folder + '\0'), flags: 0);
        if (descriptor < 0)
            throw new IOException($"cannot open {folder} to flush it: {Marshal.GetLastPInvokeErrorMessage()}");

        using var closer = new SafeFileHandle(descriptor, ownsHandle: true);
        Sync(descriptor, folder);
    }

    private static void Sync(int descriptor, string path)
    {
        if (Unix.Sync(descriptor) < 0 && Marshal.GetLastPInvokeError() is not Unix.NotSupportedByFile and var error)
            throw new IOException($"cannot flush {path}: {Marshal.GetPInvokeErrorMessage(error)}", error);
    }
}
