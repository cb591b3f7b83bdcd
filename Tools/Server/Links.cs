using System.Runtime.InteropServices;
using System.Text;

namespace K2Fast.Server;

/// <summary>
/// Resolves symbolic links. A file is replaced by renaming another over it, which would replace a link instead of its target.
/// </summary>
internal static class Links
{
    private const int MostInARow = 40;
    private const int LongestPath = 4096;

    /// <summary>The full path that a chain of links ends at. It may not exist.</summary>
    public static string Follow(string path) => Chain(path).Last();

    /// <summary>The full path, and then each one that a link leads to.</summary>
    public static IEnumerable<string> Chain(string path)
    {
        var next = path;
        for (var links = 0; links <= MostInARow; links++)
        {
            // The framework would cancel a ".." against the name before it, even where that name is a link.
            var folder = RealFolder(Path.GetDirectoryName(next) is { Length: > 0 } named ? named : ".");
            var full = Path.GetFullPath(Path.Join(folder, Path.GetFileName(next)));
            yield return full;
            if (new FileInfo(full).LinkTarget is not { } target)
                yield break;
            next = Path.Combine(folder, target);
        }

        throw new IOException($"{path} is a loop of symbolic links");
    }

    private static string RealFolder(string folder)
    {
        var real = new byte[LongestPath];
        return OperatingSystem.IsWindows() || RealPath(Encoding.UTF8.GetBytes(folder + '\0'), real) == 0
            ? Path.GetFullPath(folder)
            : Encoding.UTF8.GetString(real, 0, Array.IndexOf(real, (byte)0));
    }

    [DllImport("libc", EntryPoint = "realpath")]
    private static extern nint RealPath(byte[] terminatedPath, [Out] byte[] result);
}
