using Microsoft.Extensions.Logging;

namespace K2Fast.Server;

/// <summary>systemd's journal stamps each line with the time itself, and takes its level from a prefix.</summary>
internal static class Journald
{
    /// <summary>The variable alone is no proof: a process inherits it even if its output has been sent elsewhere.</summary>
    public static bool IsStandardOutput =>
        Environment.GetEnvironmentVariable("JOURNAL_STREAM")?.Split(':') is [_, var inode]
        && new FileInfo("/proc/self/fd/1").LinkTarget?.EndsWith($":[{inode}]", StringComparison.Ordinal) == true;

    /// <summary>The level's number in syslog.</summary>
    public static int PriorityOf(LogLevel level) => level switch
    {
        LogLevel.Critical => 2,
        LogLevel.Error => 3,
        LogLevel.Warning => 4,
        LogLevel.Information => 6,
        _ => 7,
    };
}
