using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Clock;

internal static class SmallFile
{
    /// <summary>Reads up to a limit and not by the file's length, which sysfs makes up.</summary>
    /// <exception cref="ClockFaultException">It cannot be read, or is too long.</exception>
    public static string Read(string path, int longest)
    {
        try
        {
            using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite, bufferSize: 0);
            var bytes = new byte[longest + 1];
            var length = file.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false);
            return length <= longest
                ? Encoding.UTF8.GetString(bytes, 0, length)
                : throw new IOException($"it is over {longest} bytes");
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            throw Unreadable(path, failure);
        }
    }

    public static ClockFaultException Unreadable(string path, Exception failure) => new(
        ClockFault.Unreadable,
        $"cannot read {path}: " + failure switch
        {
            FileNotFoundException or DirectoryNotFoundException => "there is no such file",
            UnauthorizedAccessException => Directory.Exists(path) ? "it is a folder" : "permission denied",
            _ => failure.Message,
        });
}
