using System.Diagnostics;
using System.Runtime.InteropServices;

namespace K2Fast.Cli.Output;

/// <summary>
/// Writes to a descriptor. The console's stream hides a closed pipe, so a scan would run to its end for nobody; a file stream
/// keeps its own offset, so two commands redirected to one file would overwrite each other.
/// </summary>
internal sealed class UnixOutputStream(int descriptor) : Stream
{
    public const int Output = 1, Error = 2;

    private long _writingSince;

    /// <summary>From any thread: how long the write in progress has taken, or zero if there is none.</summary>
    public TimeSpan TimeBlocked =>
        Volatile.Read(ref _writingSince) is > 0 and var since ? Stopwatch.GetElapsedTime(since) : default;

    public override bool CanRead => false;

    public override bool CanSeek => false;

    public override bool CanWrite => true;

    public override long Length => throw new NotSupportedException();

    public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

    public override void Write(ReadOnlySpan<byte> buffer)
    {
        Volatile.Write(ref _writingSince, Stopwatch.GetTimestamp());
        try
        {
            WriteWhole(buffer);
        }
        finally
        {
            Volatile.Write(ref _writingSince, 0);
        }
    }

    private void WriteWhole(ReadOnlySpan<byte> buffer)
    {
        while (!buffer.IsEmpty)
        {
            var written = Unix.Write(descriptor, in MemoryMarshal.GetReference(buffer), buffer.Length);
            var error = Marshal.GetLastPInvokeError();
            if (written >= 0)
                buffer = buffer[(int)written..];
            else if (error == Unix.BrokenPipe)
                throw new OutputClosedException();
            else if (error == Unix.WouldBlock)
                Thread.Sleep(1);
            else if (error != Unix.Interrupted)
                throw new IOException($"cannot write to standard output: {Marshal.GetPInvokeErrorMessage(error)}", error);
        }
    }

    public override void Write(byte[] buffer, int offset, int count) => Write(buffer.AsSpan(offset, count));

    public override void Flush()
    {
    }

    public override int Read(byte[] buffer, int offset, int count) => throw new NotSupportedException();

    public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

    public override void SetLength(long value) => throw new NotSupportedException();
}
