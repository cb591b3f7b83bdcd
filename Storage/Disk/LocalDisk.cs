namespace K2Fast.Storage;

/// <summary>The machine's own file systems, on Linux.</summary>
/// <param name="mayBypassCache">Whether the log uses O_DIRECT where the file system allows it. It is as durable without.</param>
internal sealed class LocalDisk(bool mayBypassCache = true) : IDisk
{
    public static ulong NewSalt()
    {
        // A GUID's bits come from the kernel, without the cost of loading a cryptography library at start-up.
        var random = Guid.NewGuid().ToByteArray();
        return BitConverter.ToUInt64(random) ^ BitConverter.ToUInt64(random, sizeof(ulong));
    }

    public IFolder OpenFolder(string folder) => new LocalFolder(folder, mayBypassCache);

    public void CreateFolder(string folder)
    {
        folder = Path.TrimEndingDirectorySeparator(Path.GetFullPath(folder));
        if (Directory.Exists(folder) || Path.GetDirectoryName(folder) is not { } parent)
            return;
        if (File.Exists(folder))
            throw new IOException($"{folder} is a file, not a folder");

        CreateFolder(parent);
        using var above = OpenFolder(parent);
        above.CreateFolder(folder);
    }
}
