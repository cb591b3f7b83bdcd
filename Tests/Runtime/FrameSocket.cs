using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Tests.Runtime;

/// <summary>A blocking connection that sends whatever a test likes, and reads frames.</summary>
internal sealed class FrameSocket : IDisposable
{
    public static readonly TimeSpan Timeout = TimeSpan.FromSeconds(30);

    private readonly Stream _stream;

    public FrameSocket(IPEndPoint address, SslClientAuthenticationOptions? tls = null)
    {
        Socket = new Socket(address.AddressFamily, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        Socket.ReceiveTimeout = Socket.SendTimeout = (int)Timeout.TotalMilliseconds;
        Socket.Connect(address);
        _stream = new NetworkStream(Socket, ownsSocket: true);
        if (tls is null)
            return;
        _stream = Tls = new SslStream(_stream);
        Tls.AuthenticateAsClient(tls);
    }

    public Socket Socket { get; }

    public SslStream? Tls { get; }

    public static byte[] Framed(ReadOnlySpan<byte> body) => [.. BitConverter.GetBytes(body.Length), .. body];

    public void SendRaw(ReadOnlySpan<byte> bytes) => _stream.Write(bytes);

    public void Send(ReadOnlySpan<byte> body) => SendRaw(Framed(body));

    public byte[] Receive()
    {
        var prefix = new byte[Frame.PrefixBytes];
        _stream.ReadExactly(prefix);
        var body = new byte[BitConverter.ToInt32(prefix)];
        _stream.ReadExactly(body);
        return body;
    }

    public byte[] Ask(ReadOnlySpan<byte> body)
    {
        Send(body);
        return Receive();
    }

    /// <summary>
    /// Reads an error on call 0, and the orderly end of the stream that must follow it, as <c>code: message</c>.
    /// </summary>
    public string ReceiveRefusal()
    {
        ReadOnlySpan<byte> body = Receive();
        var header = Frame.Take<ReplyHeader>(ref body);
        Assert.That(header.Call, Is.Zero);
        Assert.That(HasEnded(), Is.True);
        return $"{header.Error.Name()}: {Encoding.UTF8.GetString(body)}";
    }

    public bool HasEnded() => _stream.ReadByte() < 0;

    public void Dispose() => _stream.Dispose();
}
