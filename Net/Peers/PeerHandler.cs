using System.Runtime.CompilerServices;
using System.Security.Cryptography;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Peers;

/// <summary>
/// One loop's end of the links that other nodes dial: it judges their hellos, and passes their messages to the cores. It is the
/// only way from a socket into the engine's mailboxes.
/// </summary>
internal sealed class PeerHandler(EventLoop loop, PeerSettings settings)
{
    private readonly byte[] _proof = SHA256.HashData(settings.Secret.Span);
    private readonly int _cores = loop.Group.Loops.Count;
    private readonly List<IncomingLink> _links = [];
    private long _receiptsAt;

    public long NextDeadline => _links.Count > 0 ? _receiptsAt : Duration.Never;

    /// <summary>Who belongs to the cluster, as far as this loop has heard.</summary>
    public ShardMap? Map { get; set; }

    /// <summary>The first frame of a link from this loop.</summary>
    public byte[] HelloTo(int node, long caller)
    {
        var hello = new PeerHello(
            PeerHello.K2FastPeer, settings.Versions, CoreId.Of(settings.Node, loop.Index), (ushort)node, caller);
        var body = new byte[Unsafe.SizeOf<PeerHello>() + _proof.Length];
        _proof.CopyTo(Frame.Put(body, hello));
        return body;
    }

    public bool TryReceive(Connection connection, ReadOnlySpan<byte> body)
    {
        if (connection.Attachment is IncomingLink)
            Deliver(body[0], body[PeerHello.RouteBytes..]);
        else if (connection.Attachment is null && PeerHello.Begins(body))
            Greet(connection, body);
        else
            return false;
        return true;
    }

    /// <summary>Any input earns a receipt, so that a long message on a slow link is not taken for silence.</summary>
    public void Flush(long now)
    {
        if (now < _receiptsAt)
            return;

        _receiptsAt = now + settings.ReceiptInterval;
        _links.RemoveAll(static link => !link.Connection.IsOpen);
        foreach (var link in _links)
        {
            if (link.Connection.HeardAt != link.ReceiptedUpTo)
                SendReceipt(link);
        }
    }

    /// <summary>The first receipt answers the hello. A caller that the map leaves out hears of that only here.</summary>
    private void SendReceipt(IncomingLink link)
    {
        link.ReceiptedUpTo = link.Connection.HeardAt;
        var isLeftOut = Map is not null && Map.MemberWith(link.Core) is null;
        var length = ReplyHeader.Bytes + Unsafe.SizeOf<PeerVersions>() + (isLeftOut ? sizeof(long) : 0);
        var rest = Frame.Put(Frame.Put(link.Connection.Send(length), default(ReplyHeader)), settings.Versions);
        if (isLeftOut)
            Frame.Put(rest, Map!.Version);
    }

    /// <summary>Even messages for this loop go through the mailbox, which prefetches for a batch at a time.</summary>
    private void Deliver(int core, ReadOnlySpan<byte> message)
    {
        // The sender's map may be from before this node came back with fewer cores.
        if (core < _cores)
            message.CopyTo(loop.Mailbox.Send(core, message.Length));
    }

    private void Greet(Connection connection, ReadOnlySpan<byte> body)
    {
        if (RefusalOf(connection, body, out var hello) is var (code, reason))
        {
            connection.Refuse(code, reason);
            return;
        }

        connection.AdmitAsPeer();

        // A caller's links always end on the same loop, which can therefore find the earlier one below.
        var home = (CoreId.NodeOf(hello.From) + CoreId.IndexOf(hello.From)) % _cores;
        if (home != loop.Index)
        {
            connection.MoveTo(home);
            return;
        }

        // A caller has one link at a time. If the network was cut, this end never heard that the earlier one was closed.
        foreach (var earlier in _links)
        {
            if (earlier.Caller == hello.Caller)
                earlier.Connection.Drop();
        }

        var link = new IncomingLink(connection, hello.From, hello.Caller);
        connection.Attachment = link;
        _links.Add(link);
        SendReceipt(link);
    }

    private (ErrorCode, string)? RefusalOf(Connection connection, ReadOnlySpan<byte> body, out PeerHello hello)
    {
        var isWhole = Frame.TryTake(ref body, out hello);
        if (connection.CertificateFault is { } fault)
            return (ErrorCode.Denied, $"the caller is no node of this cluster: {fault}");
        if (!isWhole || settings.Versions.AgreeWith(hello.Versions) is null)
        {
            var problem = $"this node speaks only {settings.Versions} of the protocol between nodes";
            return (ErrorCode.Invalid, $"{problem}: {PeerVersions.Remedy}");
        }

        if (!CryptographicOperations.FixedTimeEquals(body, _proof))
            return (ErrorCode.Denied, "the caller is no node of this cluster: it does not know the cluster's secret");
        return hello.To == settings.Node ? null : (ErrorCode.Invalid, $"this is node {settings.Node}, not node {hello.To}");
    }

    private sealed record IncomingLink(Connection Connection, ushort Core, long Caller)
    {
        public long ReceiptedUpTo { get; set; }
    }
}
