using System.Collections.Concurrent;
using System.Text;

namespace K2Fast.Cli.Output;

/// <summary>
/// The output of a command that serves. A thread of its own writes it, so a pipe that nobody reads can neither stall the server
/// nor keep it from stopping. Lines that do not fit its queue are dropped, and counted.
/// </summary>
internal sealed class BackgroundOutput : IDisposable
{
    public const int MostQueuedBytes = 1024 * 1024;

    public static readonly TimeSpan TimeToFlush = TimeSpan.FromSeconds(2);

    private readonly Lock _lock = new();
    private readonly BlockingCollection<byte[]> _queue = [];
    private readonly Thread _writer;
    private int _queuedBytes;
    private long _dropped;

    public BackgroundOutput(Stream stream)
    {
        _writer = new Thread(() => WriteAll(stream)) { Name = "k2fast output", IsBackground = true };
        _writer.Start();
    }

    public static BackgroundOutput To(int descriptor) => new(new UnixOutputStream(descriptor));

    public void WriteLine(string text) => Write(Encoding.UTF8.GetBytes(text + "\n"));

    /// <summary>Queues whole lines, from any thread.</summary>
    public void Write(byte[] lines)
    {
        lock (_lock)
        {
            if (_queue.IsAddingCompleted)
                return;

            // Once lines are being dropped, the queue must half empty first, so that a slow reader gets few gaps.
            if (_queuedBytes + lines.Length > (_dropped == 0 ? MostQueuedBytes : MostQueuedBytes / 2))
            {
                _dropped++;
                return;
            }

            ReportDropped();
            Enqueue(lines);
        }
    }

    public void Dispose()
    {
        lock (_lock)
        {
            ReportDropped();
            _queue.CompleteAdding();
        }

        _writer.Join(TimeToFlush);
    }

    private void Enqueue(byte[] lines)
    {
        _queuedBytes += lines.Length;
        _queue.Add(lines);
    }

    private void ReportDropped()
    {
        if (_dropped > 0)
            Enqueue(Encoding.UTF8.GetBytes($"{_dropped} lines were dropped here, as the output was not read in time\n"));
        _dropped = 0;
    }

    private void WriteAll(Stream stream)
    {
        foreach (var lines in _queue.GetConsumingEnumerable())
        {
            try
            {
                stream.Write(lines);
            }
            catch (IOException)
            {
                // The reader has gone, or the disk is full. Neither is a reason to stop serving.
            }

            lock (_lock)
            {
                _queuedBytes -= lines.Length;
                if (_queuedBytes == 0 && !_queue.IsAddingCompleted)
                    ReportDropped();
            }
        }
    }
}
