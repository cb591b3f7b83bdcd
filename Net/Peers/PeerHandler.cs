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
    private readonly List<Guest> _guests = [];
    private long _receiptsAt;

    public long NextDeadline => _guests.Count > 0 ? _receiptsAt : Duration.Never;

    /// <summary>Who belongs to the cluster, as far as this loop has heard.</summary>
    public ShardMap? Map { get; set; }

    /// <summary>The first frame of a link from this loop.</summary>
    public byte[] HelloTo(int node, long caller)
    {
        var hello = new PeerHello(
            PeerHello.K2FastPeer, PeerHello.CurrentVersion, CoreId.Of(settings.Node, loop.Index), (ushort)node, caller);
        var body = new byte[Unsafe.SizeOf<PeerHello>() + _proof.Length];
        _proof.CopyTo(Frame.Put(body, hello));
        return body;
    }

    public bool TryReceive(Connection connection, ReadOnlySpan<byte> body)
    {
        if (connection.Attachment is Guest)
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
        _guests.RemoveAll(static guest => !guest.Connection.IsOpen);
        foreach (var guest in _guests)
        {
            if (guest.Connection.HeardAt != guest.ReceiptedUpTo)
                SendReceipt(guest);
        }
    }

    /// <summary>The first is the welcome. A caller that the map leaves out gets no other answer, so it is told so here.</summary>
    private void SendReceipt(Guest guest)
    {
        guest.ReceiptedUpTo = guest.Connection.HeardAt;
        var isLeftOut = Map is not null && Map.MemberWith(guest.Core) is null;
        var rest = Frame.Put(guest.Connection.Send(ReplyHeader.Bytes + (isLeftOut ? sizeof(long) : 0)), default(ReplyHeader));
        if (isLeftOut)
            Frame.Put(rest, Map!.Version);
    }

    /// <summary>Even this loop's own go through the mailbox, which prefetches for a batch at a time.</summary>
    private void Deliver(int core, ReadOnlySpan<byte> message)
    {
        // The sender's map may be from before this node came back with fewer cores.
        if (core < _cores)
            message.CopyTo(loop.Mailbox.Send(core, message.Length));
    }

    private void Greet(Connection connection, ReadOnlySpan<byte> body)
    {
        if (Objection(connection, body, out var hello) is var (code, reason))
        {
            connection.Refuse(code, reason);
            return;
        }

        connection.AdmitAsPeer();
        var home = (CoreId.NodeOf(hello.From) + CoreId.IndexOf(hello.From)) % _cores;
        if (home != loop.Index)
        {
            connection.MoveTo(home);
            return;
        }

        // A caller has one link at a time. It could not tell us that it gave up the last, or it would not have had to.
        foreach (var earlier in _guests)
        {
            if (earlier.Caller == hello.Caller)
                earlier.Connection.Drop();
        }

        var guest = new Guest(connection, hello.From, hello.Caller);
        connection.Attachment = guest;
        _guests.Add(guest);
        SendReceipt(guest);
    }

    private (ErrorCode, string)? Objection(Connection connection, ReadOnlySpan<byte> body, out PeerHello hello)
    {
        var isWhole = Frame.TryTake(ref body, out hello);
        if (connection.CertificateFault is { } fault)
            return (ErrorCode.Denied, $"the caller is no node of this cluster: {fault}");
        if (!isWhole || hello.Version != PeerHello.CurrentVersion)
        {
            var problem = $"this node speaks only version {PeerHello.CurrentVersion} of the protocol between nodes";
            return (ErrorCode.Invalid, $"{problem}: {PeerHello.VersionRemedy}");
        }

        if (!CryptographicOperations.FixedTimeEquals(body, _proof))
            return (ErrorCode.Denied, "the caller is no node of this cluster: it does not know the cluster's secret");
        return hello.To == settings.Node ? null : (ErrorCode.Invalid, $"this is node {settings.Node}, not node {hello.To}");
    }

    private sealed record Guest(Connection Connection, ushort Core, long Caller)
    {
        public long ReceiptedUpTo { get; set; }
    }
}
