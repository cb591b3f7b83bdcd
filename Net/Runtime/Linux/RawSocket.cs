using System.Net;
using System.Net.Sockets;

namespace K2Fast.Runtime;

/// <summary>A connected, non-blocking socket.</summary>
internal readonly record struct RawSocket(int File)
{
    /// <summary>In place of a count: the peer will send no more.</summary>
    public const int Ended = -1;

    /// <summary>In place of a count: the connection is gone.</summary>
    public const int Broken = -2;

    private const int NoSignal = 0x4000;
    private const int ShutRead = 0, ShutWrite = 1;

    /// <summary>
    /// Returns the number of bytes, which is 0 if none have come, or <see cref="Ended"/> or <see cref="Broken"/>.
    /// </summary>
    public int Receive(Span<byte> space)
    {
        var count = Libc.Receive(File, space, space.Length, 0);
        return count == 0 ? Ended : CountOf(count);
    }

    /// <summary>Returns the number of bytes that the kernel took, or <see cref="Broken"/>.</summary>
    public int Send(ReadOnlySpan<byte> bytes) => CountOf(Libc.Send(File, bytes, bytes.Length, NoSignal));

    /// <summary>Null if the connection has broken.</summary>
    public IPEndPoint? PeerAddress()
    {
        // Room for either family. The kernel fills in which it is.
        var raw = new SocketAddress(AddressFamily.InterNetworkV6);
        var size = raw.Size;
        if (Libc.PeerName(File, raw.Buffer.Span, ref size) != 0)
            return null;

        var peer = (IPEndPoint)new IPEndPoint(IPAddress.Any, 0).Create(raw);
        return peer.Address.IsIPv4MappedToIPv6 ? new IPEndPoint(peer.Address.MapToIPv4(), peer.Port) : peer;
    }

    public void EndInput() => _ = Libc.Shutdown(File, ShutRead);

    public void EndOutput() => _ = Libc.Shutdown(File, ShutWrite);

    public void Close() => _ = Libc.Close(File);

    private static int CountOf(nint result) =>
        result >= 0 ? (int)result : Libc.LastError is Errno.WouldBlock or Errno.Interrupted ? 0 : Broken;
}
