namespace K2Fast.Storage;

/// <summary>Recognizes the file systems whose files lie on another host.</summary>
internal static class NetworkFileSystem
{
    private const string MountTable = "/proc/self/mountinfo";

    private static readonly string[] Types =
    [
        "nfs", "nfs4", "cifs", "smb3", "ceph", "afs", "lustre", "gpfs", "beegfs",
        "fuse.sshfs", "fuse.glusterfs", "fuse.ceph-fuse", "fuse.juicefs", "fuse.s3fs", "fuse.gcsfuse", "fuse.rclone",
    ];

    /// <summary>The type of the file's file system if that is a network one, or else null.</summary>
    public static string? Holding(FileId file) => File.Exists(MountTable) ? Holding(file, File.ReadLines(MountTable)) : null;

    /// <param name="mounts">In each line, the third field is the device, and the one after a lone dash is the type.</param>
    public static string? Holding(FileId file, IEnumerable<string> mounts) => mounts.Select(line => line.Split(' '))
        .Where(fields => fields[2] == $"{file.DeviceMajor}:{file.DeviceMinor}")
        .Select(fields => fields[Array.IndexOf(fields, "-") + 1])
        .FirstOrDefault(Types.Contains);
}
