using System.Buffers.Binary;
using System.Net;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Runtime;

/// <summary>Hears what comes of an <see cref="OutgoingConnection"/>, on its loop's thread.</summary>
internal interface IOutgoingHandler
{
    /// <summary>False hangs up.</summary>
    bool OnFrame(ReadOnlySpan<byte> body);

    /// <summary>The connection failed or ended, and what was queued is lost.</summary>
    /// <param name="error">The system's number for the cause. Zero if either side simply hung up.</param>
    void OnClosed(Errno error);
}

/// <summary>
/// A stream of small frames to one address. It connects when there is something to send, and never blocks. When to try again
/// after a failure is up to its user.
/// </summary>
internal sealed class OutgoingConnection(IPEndPoint address, Poller poller, IOutgoingHandler handler) : IDisposable
{
    /// <summary>The most that waits in each direction, and so also the longest frame.</summary>
    private const int BufferBytes = 16 * 1024;

    private const int NoFile = -1;
    private const int Stream = 1;
    private const int TcpLevel = 6, NoDelay = 1, UserTimeout = 18;

    /// <summary>A peer that acknowledges nothing for this long is given up, whether or not it was ever reached.</summary>
    private const int UnansweredMilliseconds = 3_000;

    private readonly SocketAddress _address = address.Serialize();
    private readonly byte[] _input = new byte[BufferBytes];
    private readonly byte[] _output = new byte[BufferBytes];
    private int _inputLength;
    private int _outputLength;
    private bool _hasOverflowed;
    private bool _isSocketFull;

    public int File { get; private set; } = NoFile;

    /// <summary>Whether the next frame will be the first of a new connection.</summary>
    public bool IsFresh => File == NoFile && _outputLength == 0;

    /// <summary>Queues a frame. A peer that lets the queue fill up is dropped.</summary>
    public void Send<T>(in T body) where T : unmanaged
    {
        var bytes = MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in body));
        _hasOverflowed |= _outputLength + Frame.PrefixBytes + bytes.Length > BufferBytes;
        if (_hasOverflowed)
            return;
        bytes.CopyTo(Frame.Put(_output.AsSpan(_outputLength), bytes.Length));
        _outputLength += Frame.PrefixBytes + bytes.Length;
    }

    /// <summary>Hands the socket what is queued.</summary>
    public void Transmit()
    {
        if (_hasOverflowed)
            Fail(Errno.NoBufferSpace);
        else if (_outputLength > 0 && !_isSocketFull && (File != NoFile || TryConnect()))
            Write();
    }

    public void OnReady(Readiness readiness)
    {
        if ((readiness & (Readiness.Readable | Readiness.Broken)) != 0)
            Read();
        if ((readiness & Readiness.Writable) != 0 && File != NoFile)
            Write();
    }

    public void Dispose()
    {
        // Forgotten first, since a child process may share the socket for a moment, and so keep it in the poller.
        if (File != NoFile)
        {
            poller.Forget(File);
            _ = Libc.Close(File);
        }

        (File, _inputLength, _outputLength, _hasOverflowed, _isSocketFull) = (NoFile, 0, 0, false, false);
    }

    private bool TryConnect()
    {
        // The framework keeps an address in the system's own form, which begins with its family.
        var native = _address.Buffer.Span[.._address.Size];
        var file = Libc.Socket(MemoryMarshal.Read<ushort>(native), Stream | Libc.NonBlocking | Libc.CloseOnExec, 0);
        if (file >= 0
            && Libc.SetSocketOption(file, TcpLevel, NoDelay, 1, sizeof(int)) == 0
            && Libc.SetSocketOption(file, TcpLevel, UserTimeout, UnansweredMilliseconds, sizeof(int)) == 0
            && (Libc.Connect(file, native, native.Length) == 0 || Libc.LastError == Errno.InProgress)
            && poller.TryWatch(file, Readiness.Readable))
        {
            File = file;
            return true;
        }

        var error = Libc.LastError;
        if (file >= 0)
            _ = Libc.Close(file);
        Fail(error);
        return false;
    }

    /// <summary>A socket that is still connecting takes nothing, just like one that is full.</summary>
    private void Write()
    {
        var sent = new RawSocket(File).Send(_output.AsSpan(0, _outputLength));
        if (sent == RawSocket.Broken)
        {
            Fail(Libc.LastError);
            return;
        }

        _output.AsSpan(sent.._outputLength).CopyTo(_output);
        _outputLength -= sent;
        if (_isSocketFull == (_outputLength > 0))
            return;
        _isSocketFull = !_isSocketFull;
        poller.Change(File, _isSocketFull ? Readiness.Readable | Readiness.Writable : Readiness.Readable);
    }

    private void Read()
    {
        var count = new RawSocket(File).Receive(_input.AsSpan(_inputLength));
        if (count < 0)
        {
            Fail(count == RawSocket.Broken ? Libc.LastError : default);
            return;
        }

        ReadOnlySpan<byte> rest = _input.AsSpan(0, _inputLength + count);
        while (BinaryPrimitives.TryReadUInt32LittleEndian(rest, out var length))
        {
            if (length > BufferBytes - Frame.PrefixBytes)
            {
                Fail(Errno.ProtocolError);
                return;
            }

            if (length > rest.Length - Frame.PrefixBytes)
                break;
            if (!handler.OnFrame(rest.Slice(Frame.PrefixBytes, (int)length)))
            {
                Fail(default);
                return;
            }

            rest = rest[(Frame.PrefixBytes + (int)length)..];
        }

        rest.CopyTo(_input);
        _inputLength = rest.Length;
    }

    private void Fail(Errno error)
    {
        Dispose();
        handler.OnClosed(error);
    }
}
