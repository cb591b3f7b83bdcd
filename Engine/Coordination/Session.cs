using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>One client connection, as the engine sees it.</summary>
internal sealed class Session(IClientLink link, Grant grant, CoreContext context)
{
    private int _newLanes;
    private long _lanesCountedSince = context.Uptime;

    public Grant Grant => grant;

    /// <summary>
    /// Comes from its token, and is mixed into its commits' names, so that it cannot settle those of another token's holder.
    /// </summary>
    public ulong Salt { get; set; }

    /// <summary>That of the last map that it was sent.</summary>
    public long MapVersion { get; set; } = context.Map.Version;

    public bool IsGreeted { get; set; }

    /// <summary>Once true, requests are ignored and replies go nowhere.</summary>
    public bool IsClosed { get; set; }

    public long HeardAt { get; set; } = context.Uptime;

    /// <summary>Its open transactions and unanswered requests.</summary>
    public int InFlight { get; set; }

    /// <summary>The bytes of requests and results that those hold.</summary>
    public long HeldBytes { get; set; }

    /// <summary>Its interactive transactions, by the numbers that the client gave them.</summary>
    public Dictionary<uint, Transaction> Transactions { get; } = [];

    public AbortedTransactions Aborted { get; } = new();

    public long Backlog => IsClosed ? 0 : link.Backlog;

    public string? Address => IsClosed ? null : link.Address;

    /// <summary>
    /// Counts a lane's first commit. A recorder limits each client's lanes, but a connection may name any number of clients.
    /// </summary>
    public bool TryOpenLane()
    {
        if (context.HasElapsed(context.Settings.NameWindow, _lanesCountedSince))
            (_newLanes, _lanesCountedSince) = (0, context.Uptime);
        if (_newLanes == context.Settings.NewLanesPerConnection)
            return false;
        _newLanes++;
        return true;
    }

    public void Reply(in ReplyHeader header, ReadOnlySpan<byte> body = default)
    {
        if (!IsClosed)
            body.CopyTo(BeginReply(header, body.Length));
    }

    /// <summary>Only while it is open. Returns the body, for the caller to fill.</summary>
    public Span<byte> BeginReply(scoped in ReplyHeader header, int bodyBytes)
    {
        var options = header.Options | (MapVersion == context.Map.Version ? ReplyOptions.None : ReplyOptions.MapChanged);
        return Frame.Put(link.Send(ReplyHeader.Bytes + bodyBytes), header with { Options = options });
    }

    public void Refuse(uint call, Verdict verdict, long now)
    {
        context.Observer.OnError(verdict.Refusal);
        Span<byte> text = stackalloc byte[RefusalText.LongestText];
        var header = new ReplyHeader(call, verdict.Refusal.Code(), ReplyOptions.None, new Timestamp(now, 0));
        Reply(header, text[..RefusalText.Write(Causes.WithSettings(verdict, context.Settings), text)]);
    }

    /// <summary>Says what is wrong with the connection itself, and hangs up.</summary>
    public void Dismiss(ReadOnlySpan<byte> reason)
    {
        Reply(new ReplyHeader(0, ErrorCode.Invalid, ReplyOptions.None, default), reason);
        IsClosed = true;
        link.Close();
    }
}
