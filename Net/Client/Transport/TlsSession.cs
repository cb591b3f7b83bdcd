using System.Buffers;
using System.Net.Security;
using System.Net.Sockets;

namespace K2Fast.Client;

/// <summary>
/// TLS on a link's socket. Reading waits on the socket, as the link's receiver does anyway. Writing only encrypts, so that the
/// link can go on sending without waiting. One thread may do each at a time.
/// </summary>
internal sealed class TlsSession : IDisposable
{
    private readonly Passage _passage;
    private readonly SslStream _stream;
    private ArrayBufferWriter<byte> _spare = new();

    public TlsSession(Socket socket)
    {
        _passage = new Passage(socket);
        _stream = new SslStream(_passage);
    }

    /// <summary>Called while the socket still blocks.</summary>
    public void Handshake(SslClientAuthenticationOptions options) => _stream.AuthenticateAsClient(options);

    /// <summary>Waits for some bytes. Returns 0 if the other end has closed.</summary>
    public int Receive(Span<byte> buffer) => _stream.Read(buffer);

    /// <summary>Trades a buffer of frames for one of the records that carry them.</summary>
    public ArrayBufferWriter<byte> Seal(ArrayBufferWriter<byte> frames)
    {
        var records = _passage.Output = _spare;
        records.ResetWrittenCount();
        _stream.Write(frames.WrittenSpan);
        _spare = frames.Capacity > SocketLink.LargestKeptBuffer ? new() : frames;
        return records;
    }

    public void Dispose() => _stream.Dispose();

    private sealed class Passage(Socket socket) : Stream
    {
        /// <summary>Null during the handshake, which writes to the socket.</summary>
        public ArrayBufferWriter<byte>? Output { get; set; }

        public override bool CanRead => true;

        public override bool CanWrite => true;

        public override bool CanSeek => false;

        public override long Length => throw new NotSupportedException();

        public override long Position
        {
            get => throw new NotSupportedException();
            set => throw new NotSupportedException();
        }

        public override int Read(Span<byte> buffer)
        {
            // The stream above first waits with an empty read, which would only add a system call.
            return buffer.IsEmpty ? 0 : SocketLink.ReceiveSome(socket, buffer);
        }

        public override void Write(ReadOnlySpan<byte> buffer)
        {
            if (Output is { } output)
                output.Write(buffer);
            else
                socket.Send(buffer);
        }

        public override int Read(byte[] buffer, int offset, int count) => Read(buffer.AsSpan(offset, count));

        public override void Write(byte[] buffer, int offset, int count) => Write(buffer.AsSpan(offset, count));

        public override void Flush()
        {
        }

        public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

        public override void SetLength(long value) => throw new NotSupportedException();
    }
}
