using System.Globalization;

namespace K2Fast.Server;

internal static class HostMemory
{
    /// <summary>The host's memory, or the lowest limit of this process's cgroup and those above it.</summary>
    /// <param name="root">Where <c>proc</c> and <c>sys</c> are.</param>
    public static long AllowedBytes(string root = "/")
    {
        var physical = LinesOf(Path.Join(root, "proc/meminfo"))
            .Select(line => line.Split(' ', StringSplitOptions.RemoveEmptyEntries))
            .Where(words => words is ["MemTotal:", _, "kB"])
            .Select(words => 1024 * long.Parse(words[1], CultureInfo.InvariantCulture))
            .DefaultIfEmpty(GC.GetGCMemoryInfo().TotalAvailableMemoryBytes);

        var limits = LinesOf(Path.Join(root, "proc/self/cgroup"))
            .SelectMany(membership => LimitFiles(Path.Join(root, "sys/fs/cgroup"), membership))
            .SelectMany(LinesOf)
            .Select(line => long.TryParse(line, CultureInfo.InvariantCulture, out var limit) ? limit : long.MaxValue);

        return physical.Concat(limits).Min();
    }

    /// <param name="membership"><c>0::PATH</c> under cgroups version 2, and <c>N:CONTROLLERS:PATH</c> under version 1.</param>
    private static IEnumerable<string> LimitFiles(string mount, string membership)
    {
        if (membership.Split(':', 3) is not [_, var controllers and ("" or "memory"), var path])
            yield break;
        for (var group = path; group is not null; group = Path.GetDirectoryName(group))
        {
            // Above memory.high, which is systemd's MemoryHigh=, the kernel slows the process to a crawl.
            foreach (var file in controllers == "" ? ["memory.max", "memory.high"] : (string[])["memory.limit_in_bytes"])
                yield return Path.Join(mount, controllers, group, file);
        }
    }

    private static string[] LinesOf(string path)
    {
        try
        {
            return File.Exists(path) ? File.ReadAllLines(path) : [];
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }
}
