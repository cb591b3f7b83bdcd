using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Text;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Resp;

/// <summary>The plainest client of Redis's protocol. It blocks, and a command is a line of words.</summary>
internal sealed class RespClient : IDisposable
{
    private readonly Socket _socket = new(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
    private readonly Stream _output;
    private readonly BufferedStream _input;

    public RespClient(IPEndPoint address, SslClientAuthenticationOptions? tls = null)
    {
        _socket.ReceiveTimeout = _socket.SendTimeout = (int)K2FastProcess.Timeout.TotalMilliseconds;
        try
        {
            _socket.Connect(address);
        }
        catch (SocketException)
        {
            _socket.Dispose();
            throw;
        }

        _output = new NetworkStream(_socket, ownsSocket: true);
        if (tls is not null)
            ((SslStream)(_output = new SslStream(_output))).AuthenticateAsClient(tls);
        _input = new BufferedStream(_output);
    }

    public Answer Call(string line) => Pipeline([Answer.Words(line)])[0];

    /// <summary>Sends the commands at once, and returns their replies, with a bar between each two.</summary>
    public string Ask(params string[] lines) => string.Join(" | ", Pipeline([.. lines.Select(Answer.Words)]).AsEnumerable());

    public Answer[] Pipeline(IReadOnlyList<string[]> commands)
    {
        Send(Answer.Encode(commands));
        return [.. commands.Select(_ => Read())];
    }

    public void Send(byte[] bytes) => _output.Write(bytes);

    public void Send(string bytes) => Send(Encoding.Latin1.GetBytes(bytes));

    public void EndOutput() => _socket.Shutdown(SocketShutdown.Send);

    public Answer Read() => Answer.Read(_input);

    /// <summary>All that the server says until it hangs up.</summary>
    public string ReadToEnd() => new StreamReader(_input, Encoding.Latin1).ReadToEnd();

    public void Dispose()
    {
        _input.Dispose();
        _output.Dispose();
        _socket.Dispose();
    }
}
