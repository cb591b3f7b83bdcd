using Microsoft.Extensions.Logging;
using ZLogger;
using ZLogger.Formatters;

namespace K2Fast.Server;

internal static class NodeLog
{
    /// <summary>
    /// Plain lines on standard output, written and flushed by a background thread. Disposing it writes the last ones.
    /// </summary>
    public static ILoggerFactory ToConsole() => LoggerFactory.Create(logging => logging.AddZLoggerConsole(options =>
        options.UsePlainTextFormatter(Journal.IsStandardOutput ? ForTheJournal : ForPeople)));

    private static void ForPeople(PlainTextZLoggerFormatter lines) => lines.SetPrefixFormatter(
        $"{0:utc-longdate}Z {1:short} ",
        (in MessageTemplate template, in LogInfo info) => template.Format(info.Timestamp, info.LogLevel));

    private static void ForTheJournal(PlainTextZLoggerFormatter lines) => lines.SetPrefixFormatter(
        $"<{0}>", (in MessageTemplate template, in LogInfo info) => template.Format(Journal.PriorityOf(info.LogLevel)));
}
