using System.Buffers;
using System.Buffers.Binary;
using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using System.Security.Authentication;
using System.Security.Cryptography;

namespace K2Fast.Client;

/// <summary>
/// Frames over one non-blocking socket. Senders queue their frames, and one of them at a time sends all that is queued. The
/// socket's asynchronous calls are not used, because each completion would cross two more threads.
/// </summary>
internal sealed class SocketLink(SocketTransport transport, ServerAddress address, ILinkListener listener)
    : ILink, IThreadPoolWorkItem
{
    public const int LargestKeptBuffer = 2 * 1024 * 1024;

    private const int ReceiveBytes = 64 * 1024;

    /// <summary>A link that sent more recently than this is busy, and likely to be given more at once.</summary>
    private static readonly TimeSpan BusyWithin = TimeSpan.FromMicroseconds(200);

    private readonly Lock _lock = new();
    private readonly Pace _pace = new();
    private ArrayBufferWriter<byte> _queued = new();
    private ArrayBufferWriter<byte> _leaving = new();
    private int _left;
    private bool _isToSeal;
    private Socket? _socket;
    private TlsSession? _tls;
    private bool _isConnected;
    private bool _isSending;
    private bool _isClosed;
    private bool _isFlushPutOff;
    private long _sentAt;

    private byte[] _received = new byte[ReceiveBytes];
    private int _receivedLength;
    private volatile Receiver? _receiver;

    public int UnsentBytes => _queued.WrittenCount;

    public Receiver? Receiver => _receiver;

    /// <summary>Waits for some bytes. Returns 0 if the other end has closed.</summary>
    public static int ReceiveSome(Socket socket, Span<byte> buffer)
    {
        while (true)
        {
            socket.Poll(Timeout.Infinite, SelectMode.SelectRead);
            var count = socket.Receive(buffer, SocketFlags.None, out var error);
            if (error != SocketError.WouldBlock)
                return error == SocketError.Success ? count : throw new SocketException((int)error);
        }
    }

    public void StartReceiver()
    {
        var receiver = new Receiver(transport, this, _pace);
        _receiver = receiver;
        receiver.Start();
    }

    public void Send(ReadOnlySpan<byte> header, ReadOnlySpan<byte> operations)
    {
        var length = header.Length + operations.Length;
        lock (_lock)
        {
            if (_isClosed)
                return;
            var frame = _queued.GetSpan(Frame.PrefixBytes + length);
            BinaryPrimitives.WriteInt32LittleEndian(frame, length);
            header.CopyTo(frame[Frame.PrefixBytes..]);
            operations.CopyTo(frame[(Frame.PrefixBytes + header.Length)..]);
            _queued.Advance(Frame.PrefixBytes + length);
        }

        // Asked after queueing: a watchdog that ends the hold flushes afterwards, so one of the two sends this frame.
        if (!Receiver.TryHold(transport, this) && !TryPutOffFlush())
            Flush();
    }

    /// <summary>The pool and the watchdog both call it, since the pool may be starved.</summary>
    public void FlushIfPutOff()
    {
        if (Interlocked.Exchange(ref _isFlushPutOff, false))
            Flush();
    }

    public void Flush()
    {
        lock (_lock)
        {
            if (_isSending || !_isConnected || !TakeQueued())
                return;
        }

        SendAll(mayWait: false);
    }

    public void Dispose()
    {
        Flush();
        lock (_lock)
            _isClosed = true;
        ShutDown();
        _socket?.Dispose();
    }

    /// <summary>
    /// Waits for replies, and adds the work that they bring to <paramref name="ready"/>. False once the link has ended.
    /// </summary>
    public bool Receive(List<IThreadPoolWorkItem> ready)
    {
        try
        {
            if (!_isConnected)
                Connect();

            var space = _received.AsSpan(_receivedLength);
            var count = _tls?.Receive(space) ?? ReceiveSome(_socket!, space);
            _receivedLength += count;
            if (count == 0)
                listener.OnBroken("the other end closed it");
            else if (DeliverFrames(ready))
                return true;
        }
        catch (SocketException failure)
        {
            listener.OnBroken(Describe(failure));
        }
        catch (ObjectDisposedException)
        {
            listener.OnBroken("it was closed");
        }
        catch (UntrustedException refusal)
        {
            listener.OnUntrusted(refusal.Message);
        }
        catch (Exception failure) when (failure is IOException or AuthenticationException or CryptographicException)
        {
            listener.OnBroken(Describe(failure));
        }

        _tls?.Dispose();
        return false;
    }

    void IThreadPoolWorkItem.Execute() => FlushIfPutOff();

    private string Describe(SocketException failure) =>
        (failure.SocketErrorCode == SocketError.HostNotFound ? Resolver.NotFound(address) : new((int)failure.SocketErrorCode))
        .Message.ToLowerInvariant();

    private string Describe(Exception tlsFailure) => tlsFailure.GetBaseException() switch
    {
        SocketException failure => Describe(failure),
        var failure when _isConnected => $"TLS failed: {failure.Message}",
        var failure => $"the TLS handshake failed, so the server may have TLS off: {failure.Message}",
    };

    private void Connect()
    {
        var candidates = transport.Resolver.ResolveAsync(address).GetAwaiter().GetResult();
        var failure = Resolver.NotFound(address);
        foreach (var (index, candidate) in candidates.Index())
        {
            try
            {
                Connect(candidate, index < candidates.Length - 1 ? Resolver.TimePerAddress : Timeout.InfiniteTimeSpan);
                Flush();
                return;
            }
            catch (Exception refusal) when (refusal is SocketException or ObjectDisposedException)
            {
                failure = refusal as SocketException ?? new SocketException((int)SocketError.TimedOut);
                _socket?.Dispose();
                ObjectDisposedException.ThrowIf(_isClosed, this);
            }
            finally
            {
                if (!_isConnected)
                    transport.Resolver.NoteFailure(address, candidate);
            }
        }

        throw failure;
    }

    private void Connect(IPAddress candidate, TimeSpan timeout)
    {
        lock (_lock)
        {
            ObjectDisposedException.ThrowIf(_isClosed, this);
            _socket = new Socket(candidate.AddressFamily, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        }

        // A blocking connect has no timeout, but ends when its socket is closed. An asynchronous one would tie the socket to the
        // framework's own poller, which would then wake for every reply.
        using (new Timer(socket => ((Socket)socket!).Dispose(), _socket, timeout, Timeout.InfiniteTimeSpan))
            _socket.Connect(candidate, address.Port);

        // Dialling a free local port over and over ends, now and then, with the system picking that same port to dial from.
        if (Equals(_socket.LocalEndPoint, _socket.RemoteEndPoint))
        {
            _socket.LingerState = new LingerOption(enable: true, seconds: 0);
            throw new SocketException((int)SocketError.ConnectionRefused);
        }

        if (transport.Trust is { } trust)
        {
            _tls = new TlsSession(_socket);
            _tls.Handshake(trust.For(address.Host));
        }

        _socket.Blocking = false;
        lock (_lock)
            _isConnected = true;
    }

    private bool DeliverFrames(List<IThreadPoolWorkItem> ready)
    {
        var rest = _received.AsSpan(0, _receivedLength);
        var wanted = 0;
        while (BinaryPrimitives.TryReadUInt32LittleEndian(rest, out var length))
        {
            if (length > Limits.FrameBytes)
            {
                listener.OnGarbled();
                return false;
            }

            var size = Frame.PrefixBytes + (int)length;
            if (size > rest.Length)
            {
                wanted = size;
                break;
            }

            if (listener.OnFrame(rest[Frame.PrefixBytes..size]) is { } work)
                ready.Add(work);
            rest = rest[size..];
        }

        if (wanted > _received.Length || (rest.IsEmpty && _received.Length > LargestKeptBuffer))
            _received = new byte[wanted + ReceiveBytes];
        rest.CopyTo(_received);
        _receivedLength = rest.Length;
        return true;
    }

    /// <summary>On a busy link, lets the work that is waiting in the thread pool add its frames to the same send.</summary>
    private bool TryPutOffFlush()
    {
        if (!Thread.CurrentThread.IsThreadPoolThread
            || Stopwatch.GetElapsedTime(Volatile.Read(ref _sentAt)) > BusyWithin
            || ThreadPool.PendingWorkItemCount == 0)
        {
            return false;
        }

        if (!Interlocked.Exchange(ref _isFlushPutOff, true))
        {
            transport.Post(this);
            transport.EnsureWatched();
        }

        return true;
    }

    /// <summary>Makes the calling thread the sender, if there is anything to send.</summary>
    private bool TakeQueued()
    {
        if (_leaving.Capacity > LargestKeptBuffer)
            _leaving = new ArrayBufferWriter<byte>();
        _leaving.ResetWrittenCount();
        (_leaving, _queued, _left, _isToSeal) = (_queued, _leaving, 0, _tls is not null);
        return _isSending = _leaving.WrittenCount > 0;
    }

    private void SendAll(bool mayWait)
    {
        try
        {
            while (true)
            {
                if (_isToSeal)
                    (_leaving, _isToSeal) = (_tls!.Seal(_leaving), false);
                _left += _socket!.Send(_leaving.WrittenSpan[_left..], SocketFlags.None, out var error);
                Volatile.Write(ref _sentAt, Stopwatch.GetTimestamp());
                if (error == SocketError.WouldBlock && !mayWait)
                {
                    SocketTransport.NewThread("K2Fast sender", () => SendAll(mayWait: true)).UnsafeStart();
                    return;
                }

                if (error == SocketError.WouldBlock)
                {
                    _socket.Poll(Timeout.Infinite, SelectMode.SelectWrite);
                }
                else if (error != SocketError.Success)
                {
                    break;
                }
                else if (_left == _leaving.WrittenCount)
                {
                    lock (_lock)
                    {
                        if (!TakeQueued())
                            return;
                    }
                }
            }
        }
        catch (Exception failure) when (failure is SocketException or IOException or InvalidOperationException)
        {
            // Handled like an error that was returned.
        }

        // This wakes the receiver, which reports the break after any replies that came before it.
        ShutDown();
    }

    private void ShutDown()
    {
        try
        {
            _socket?.Shutdown(SocketShutdown.Both);
        }
        catch (Exception failure) when (failure is SocketException or ObjectDisposedException)
        {
            // It never connected, or has ended already.
        }
    }
}
