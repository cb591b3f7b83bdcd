namespace K2Fast.Cli.Files;

internal static class FileLock
{
    /// <summary>Null while another process holds it. It ends with its holder, so the file may be left behind.</summary>
    public static IDisposable? TryTake(string path)
    {
        try
        {
            return new FileStream(path, FileMode.OpenOrCreate, FileAccess.Read, FileShare.None);
        }
        catch (IOException held) when (held.HResult == Unix.WouldBlock)
        {
            return null;
        }
    }
}
