using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

/// <summary>Passes frames between clients and a node on loopback, and loses the next commit or its reply when told to.</summary>
internal sealed class LossyProxy : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private Loss? _next;
    private int _connections;

    public LossyProxy(IPEndPoint node)
    {
        Node = node;
        _listener.Start();
        _ = AcceptAsync();
    }

    public IPEndPoint Node { get; set; }

    public string Address => _listener.LocalEndpoint.ToString()!;

    public int Connections => _connections;

    public int Losses { get; private set; }

    /// <summary>The commit never reaches the node, and the connection breaks.</summary>
    public void LoseNextCommit() => _next = new Loss(IsReply: false, HangsUp: true, null);

    /// <summary>Once the node has answered the next commit, runs <paramref name="then"/> instead of passing that on.</summary>
    public void LoseNextCommitReply(Action? then = null, bool hangsUp = true) => _next = new Loss(IsReply: true, hangsUp, then);

    public void Dispose() => _listener.Dispose();

    private static async Task PumpAsync(Stream from, Stream to, Func<byte[], bool> passes)
    {
        var prefix = new byte[Frame.PrefixBytes];
        while (true)
        {
            await from.ReadExactlyAsync(prefix);
            var body = new byte[BitConverter.ToInt32(prefix)];
            await from.ReadExactlyAsync(body);
            if (passes(body))
                await to.WriteAsync((byte[])[.. prefix, .. body]);
        }
    }

    private async Task AcceptAsync()
    {
        while (true)
        {
            var client = await _listener.AcceptTcpClientAsync();
            Interlocked.Increment(ref _connections);
            _ = RelayAsync(client);
        }
    }

    private async Task RelayAsync(TcpClient accepted)
    {
        using var client = accepted;
        using var node = new TcpClient { NoDelay = true };
        client.NoDelay = true;
        await node.ConnectAsync(Node);
        (uint Call, Loss Loss)? doomed = null;
        await Task.WhenAny(
            PumpAsync(client.GetStream(), node.GetStream(), PassesRequest),
            PumpAsync(node.GetStream(), client.GetStream(), PassesReply));

        bool PassesRequest(byte[] body)
        {
            var isCommit = MemoryMarshal.TryRead(body, out RequestHeader header)
                && header is { Kind: RequestKind.Batch or RequestKind.Step, Name.Sequence: > 0 };
            if (!isCommit || Interlocked.Exchange(ref _next, null) is not { } loss)
                return true;
            doomed = (header.Call, loss);
            return loss.IsReply || Lose(loss);
        }

        bool PassesReply(byte[] body) => doomed?.Call != MemoryMarshal.Read<ReplyHeader>(body).Call || Lose(doomed.Value.Loss);

        bool Lose(Loss loss)
        {
            Losses++;
            loss.Then?.Invoke();
            if (loss.HangsUp)
                client.Close();
            return false;
        }
    }

    private sealed record Loss(bool IsReply, bool HangsUp, Action? Then);
}
