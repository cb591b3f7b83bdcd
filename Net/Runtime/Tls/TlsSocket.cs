using System.Buffers;
using System.Net.Security;
using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Runtime;

/// <summary>
/// TLS on a non-blocking socket, sent to and received from like the socket itself. One thread uses it at a time. It never keeps
/// back input that it could decrypt, so the socket's readiness is also its own.
/// </summary>
/// <remarks>
/// The framework's <c>SslStream</c> does the cryptography, but expects a stream that it can wait on. It is given a
/// <see cref="TlsPipe"/> instead, which this class fills from the socket and empties into it. <see cref="TlsCredentials"/>
/// decides which certificates are trusted.
/// </remarks>
internal sealed class TlsSocket : IDisposable
{
    /// <summary>In place of a count: the first bytes to come were not TLS.</summary>
    public const int NotTls = -3;

    /// <summary>The most that a peer may send without finishing the handshake.</summary>
    public const int HandshakeBytes = 64 * 1024;

    private const int RecordBytes = 16 * 1024;

    /// <summary>Encrypted at once, and so the most that waits here for a full socket. With its headers it fits 32 KiB.</summary>
    private const int PieceBytes = 31 * 1024;

    private const byte Alert = 0x15, Handshake = 0x16;

    private readonly RawSocket _socket;
    private readonly ByteQueue _output;
    private readonly TlsPipe _pipe;
    private readonly SslStream _stream;
    private readonly Task _handshake;
    private readonly byte[] _decrypted = new byte[4096];
    private ValueTaskAwaiter<int>? _read;
    private long _received;
    private bool _hasEnded;

    /// <param name="dialledHost">Null for a connection that was accepted.</param>
    public TlsSocket(RawSocket socket, TlsCredentials credentials, string? dialledHost, MemoryBudget budget)
    {
        _socket = socket;
        _output = new ByteQueue(budget);
        _pipe = new TlsPipe(_output);
        _stream = new SslStream(_pipe);
        _handshake = dialledHost is null
            ? _stream.AuthenticateAsServerAsync(credentials.ForAccepting(fault => CertificateFault = fault))
            : _stream.AuthenticateAsClientAsync(credentials.ForDialling(dialledHost, fault => Failure = fault));
    }

    public bool IsEstablished => _handshake.IsCompletedSuccessfully;

    /// <summary>Whether encrypted bytes wait for room in the socket.</summary>
    public bool IsFull => !_output.IsEmpty;

    /// <summary>Why the caller is no node. Null once it has proved that it is one.</summary>
    public string? CertificateFault { get; private set; } = "it has not finished the TLS handshake";

    /// <summary>Set when TLS, and not the socket, is what broke.</summary>
    public string? Failure { get; private set; }

    /// <summary>As <see cref="RawSocket.Receive"/>, or <see cref="NotTls"/>. The space must hold a few records.</summary>
    public int Receive(Span<byte> space)
    {
        if (_hasEnded)
            return RawSocket.Ended;

        var encrypted = ArrayPool<byte>.Shared.Rent(space.Length);
        try
        {
            // These bytes may complete a record that began in an earlier read.
            var count = _socket.Receive(encrypted.AsSpan(0, space.Length - RecordBytes));
            return count > 0 ? Accept(encrypted.AsMemory(0, count), space) : count;
        }
        finally
        {
            ArrayPool<byte>.Shared.Return(encrypted);
        }
    }

    /// <summary>As <see cref="RawSocket.Send"/>. During the handshake it takes nothing, but sends what TLS has to say.</summary>
    public int Send(ReadOnlySpan<byte> bytes)
    {
        var taken = 0;
        while (TryFlush())
        {
            if (IsFull || !IsEstablished || taken == bytes.Length)
                return taken;

            var piece = bytes.Slice(taken, Math.Min(bytes.Length - taken, PieceBytes));
            try
            {
                _stream.Write(piece);
            }
            catch (IOException failure)
            {
                return Fail(Explain(failure));
            }

            taken += piece.Length;
        }

        return RawSocket.Broken;
    }

    public void Trim() => _output.Trim();

    /// <summary>The socket is the owner's to close.</summary>
    public void Dispose()
    {
        _stream.Dispose();
        _pipe.Dispose();
        _output.Dispose();
    }

    /// <summary>A plain frame's length may begin with the same two bytes as a record, but then has a zero as its third.</summary>
    private static bool CouldBeTls(ReadOnlySpan<byte> start) =>
        start is [Handshake or Alert] or [Handshake or Alert, 3] or [Handshake or Alert, 3, > 0, ..];

    private static string Explain(Exception failure) => $"TLS failed: {failure.GetBaseException().Message}";

    private int Accept(ReadOnlyMemory<byte> encrypted, Span<byte> space)
    {
        if (_received == 0 && !CouldBeTls(encrypted.Span))
        {
            Failure = "it does not speak TLS";
            return NotTls;
        }

        _received += encrypted.Length;
        _pipe.Feed(encrypted);
        if (_handshake.Exception is { } refusal)
            return Fail(Failure ?? Explain(refusal));
        if (!IsEstablished)
            return _received > HandshakeBytes ? Fail($"its TLS handshake is longer than {HandshakeBytes} bytes") : 0;

        try
        {
            return Decrypt(space);
        }
        catch (Exception failure) when (failure is not OutOfMemoryException)
        {
            // The framework has no one exception for bytes that make no sense, and none of them may stop the loop.
            return Fail(Explain(failure));
        }
    }

    /// <summary>Reads until a read has to wait. That one is kept for the next call.</summary>
    private int Decrypt(Span<byte> space)
    {
        var filled = 0;
#pragma warning disable CA2012 // The task is consumed once, when it is complete.
        while ((_read ??= _stream.ReadAsync(_decrypted).GetAwaiter()) is { IsCompleted: true } read)
#pragma warning restore CA2012
        {
            _read = null;
            var count = read.GetResult();
            if (count == 0)
            {
                // The peer has said its goodbye in TLS. This makes the socket ready, so that the owner comes back to hear it.
                _hasEnded = true;
                _socket.EndInput();
                break;
            }

            _decrypted.AsSpan(0, count).CopyTo(space[filled..]);
            filled += count;
        }

        return filled;
    }

    private bool TryFlush()
    {
        var sent = IsFull ? _socket.Send(_output.Bytes) : 0;
        if (sent > 0)
            _output.Take(sent);
        return sent != RawSocket.Broken;
    }

    /// <summary>Sends the alert that tells the other side, if there is one.</summary>
    private int Fail(string failure)
    {
        Failure = failure;
        TryFlush();
        return RawSocket.Broken;
    }
}
