using System.Globalization;

namespace K2Fast.Perf;

/// <summary>Where the servers keep their data, and what the kernel counts of the device beneath.</summary>
internal sealed class Disk
{
    private const int WritesField = 5;
    private const int FlushesField = 16;

    private readonly string _folder;
    private readonly string? _device;

    private Disk(string folder, string deviceNumber)
    {
        _folder = folder;
        if (new DirectoryInfo($"/sys/dev/block/{deviceNumber}") is { Exists: true } link)
        {
            // Flushes are counted for a whole disk, and not for its partitions.
            var device = link.ResolveLinkTarget(returnFinalTarget: true)!.FullName;
            _device = File.Exists($"{device}/partition") ? Path.GetDirectoryName(device) : device;
        }
    }

    /// <summary>
    /// How often the device has made data durable: its flushes or, if it can do without them, its writes. Null if the file system
    /// has no one device, as with overlayfs, btrfs and NFS.
    /// </summary>
    public long? Flushes
    {
        get
        {
            if (_device is null)
                return null;

            var needsFlushes = Read("queue/write_cache") == "write back" && Read("queue/fua") == "0";
            var fields = Read("stat").Split(' ', StringSplitOptions.RemoveEmptyEntries);
            var place = needsFlushes && fields.Length >= FlushesField ? FlushesField : WritesField;
            return long.Parse(fields[place - 1], CultureInfo.InvariantCulture);
        }
    }

    /// <summary>Takes the folder that was asked for, or else the first temporary folder that is not in memory.</summary>
    public static Disk Choose(string? asked)
    {
        string[] folders = asked is null ? [Path.GetTempPath(), "/var/tmp"] : [Path.GetFullPath(asked)];
        foreach (var folder in folders.Where(Directory.Exists))
        {
            var (deviceNumber, fileSystem) = MountOf(folder);
            if (fileSystem is not ("tmpfs" or "ramfs"))
                return new Disk(folder, deviceNumber);
        }

        throw new BenchmarkException($"{string.Join(" and ", folders)}: missing or in memory; give --dir a folder on a disk");
    }

    public string CreateFolder(string system) => Directory.CreateDirectory(
        Path.Combine(_folder, $"k2fast-perf-{system}-{Guid.NewGuid():N}"),
        UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute).FullName;

    private static (string DeviceNumber, string FileSystem) MountOf(string folder)
    {
        // A line is: id, parent, device number, root, mount point, options, "-", file system. Later mounts hide earlier ones.
        var mount = File.ReadLines("/proc/self/mountinfo")
            .Select(line => line.Split(' '))
            .Where(fields => Holds(fields[4].Replace(@"\040", " ")))
            .OrderBy(fields => fields[4].Length)
            .Last();
        return (mount[2], mount[Array.IndexOf(mount, "-") + 1]);

        bool Holds(string mountPoint) => $"{folder}/".StartsWith(mountPoint.TrimEnd('/') + '/', StringComparison.Ordinal);
    }

    private string Read(string name) => File.ReadAllText($"{_device}/{name}").Trim();
}
