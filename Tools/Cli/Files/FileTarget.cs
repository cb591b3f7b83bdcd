using System.Runtime.InteropServices;
using System.Text;
using K2Fast.Server;

namespace K2Fast.Cli.Files;

internal enum TargetKind
{
    Missing,
    File,

    /// <summary>A pipe, a terminal or another device that keeps nothing to overwrite.</summary>
    Stream,

    /// <summary>A block device.</summary>
    Disk,

    /// <summary>One that the process has open, named as <c>/dev/stdout</c> or <c>/dev/fd/3</c> is.</summary>
    Descriptor,
}

/// <summary>What a path that a command is to write leads to.</summary>
/// <param name="Path">Past any symbolic links.</param>
internal readonly record struct FileTarget(string Path, TargetKind Kind)
{
    public int Descriptor => NumberOf(Path)!.Value;

    public static FileTarget Of(string path)
    {
        if (path.Length == 0)
            throw new UsageException("the file's name is empty");
        if (Directory.Exists(path))
            throw new CommandException(ErrorCode.Invalid, $"{path} is a folder; name a file in it");

        // What a descriptor's link leads to may have no name, or be a file that the shell has opened for appending.
        string[] descriptors = ["/dev/fd", $"/proc/{Environment.ProcessId}/fd"];
        if (Links.Chain(path).FirstOrDefault(step => descriptors.Contains(FolderOf(step)) && NumberOf(step) >= 0) is { } open)
            return new FileTarget(open, TargetKind.Descriptor);

        var end = Links.Follow(path);
        return Directory.Exists(FolderOf(end))
            ? new FileTarget(end, OperatingSystem.IsLinux() ? KindOf(path) : GuessKindOf(end))
            : throw new CommandException(ErrorCode.Invalid, $"the folder {FolderOf(end)} does not exist");
    }

    private static string? FolderOf(string path) => System.IO.Path.GetDirectoryName(path);

    private static int? NumberOf(string path) => int.TryParse(System.IO.Path.GetFileName(path), out var number) ? number : null;

    /// <summary>The kernel follows the links here, so one that it forbids following, as it may in /tmp, is refused.</summary>
    private static TargetKind KindOf(string path)
    {
        const int Type = 1, ModeField = 7, TypeBits = 0xF000, RegularFile = 0x8000, BlockDevice = 0x6000;

        var status = new int[64];
        if (Unix.Status(Unix.FromWorkingFolder, Encoding.UTF8.GetBytes(path + '\0'), 0, Type, status) != 0)
        {
            return Marshal.GetLastPInvokeError() is var error and not Unix.NoSuchFile
                ? throw new CommandException(
                    error == Unix.AccessDenied ? ErrorCode.Denied : ErrorCode.Invalid,
                    $"cannot write {path}: {Marshal.GetPInvokeErrorMessage(error)}")
                : TargetKind.Missing;
        }

        return (status[ModeField] & TypeBits) switch
        {
            RegularFile => TargetKind.File,
            BlockDevice => TargetKind.Disk,
            _ => TargetKind.Stream,
        };
    }

    /// <summary>The framework does not tell a file's type. Anything in /dev is taken for a disk, to be safe.</summary>
    private static TargetKind GuessKindOf(string path) =>
        !File.Exists(path) ? TargetKind.Missing : FolderOf(path) == "/dev" ? TargetKind.Disk : TargetKind.File;
}
