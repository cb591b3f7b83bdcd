using System.Buffers;
using Microsoft.Extensions.Logging;
using ZLogger;
using ZLogger.Formatters;

namespace K2Fast.Server;

internal static class NodeLog
{
    /// <summary>Plain lines for standard output.</summary>
    /// <param name="write">Is given each line on the thread that logs it, which may be a loop's, so it must not block.</param>
    public static ILoggerFactory To(Action<byte[]> write) => LoggerFactory.Create(logging => logging.AddZLoggerLogProcessor(
        options =>
        {
            options.UsePlainTextFormatter(Journald.IsStandardOutput ? ForTheJournal : ForPeople);
            return new Lines(options.CreateFormatter(), write);
        }));

    private static void ForPeople(PlainTextZLoggerFormatter lines) => lines.SetPrefixFormatter(
        $"{0:utc-longdate}Z {1:short} ",
        (in MessageTemplate template, in LogInfo info) => template.Format(info.Timestamp, info.LogLevel));

    private static void ForTheJournal(PlainTextZLoggerFormatter lines) => lines.SetPrefixFormatter(
        $"<{0}>", (in MessageTemplate template, in LogInfo info) => template.Format(Journald.PriorityOf(info.LogLevel)));

    private sealed class Lines(IZLoggerFormatter formatter, Action<byte[]> write) : IAsyncLogProcessor
    {
        public void Post(IZLoggerEntry log)
        {
            var line = new ArrayBufferWriter<byte>();
            log.FormatUtf8(line, formatter);
            log.Return();
            write([.. line.WrittenSpan, (byte)'\n']);
        }

        public ValueTask DisposeAsync() => default;
    }
}
