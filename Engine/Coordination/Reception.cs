using System.Runtime.CompilerServices;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Greets clients, and checks the headers of their requests before the coordinator acts on them.</summary>
internal sealed class Reception(
    CoreContext context, Coordinator coordinator, PointReads pointReads, Supervisor supervisor, Heartbeats heartbeats,
    ulong store)
{
    private const RequestOptions BeginOptions =
        RequestOptions.Begin | RequestOptions.ReadOnly | RequestOptions.AsOf | RequestOptions.Pinned | RequestOptions.Replica;

    private const RequestOptions Salvaging =
        RequestOptions.Begin | RequestOptions.ReadOnly | RequestOptions.Pinned | RequestOptions.Salvage;

    private readonly EngineSettings _settings = context.Settings;

    public void OnRequest(Session session, ReadOnlySpan<byte> body)
    {
        session.HeardAt = context.Uptime;
        if (session.IsClosed)
            return;

        if (!session.IsGreeted)
            Greet(session, body);
        else if (!Frame.TryTake(ref body, out RequestHeader header))
            session.Dismiss("malformed frame: it is shorter than a request's header"u8);
        else if (header.Kind == RequestKind.Rollback)
            supervisor.OnRollback(session, header.Transaction);
        else if (header.Call == 0)
            session.Dismiss("malformed frame: a request's call number cannot be 0"u8);
        else if (Receive(session, ref header, body) is { IsRefused: true } verdict)
            session.Refuse(header.Call, verdict, context.TimeOfDay);
    }

    private void Greet(Session session, ReadOnlySpan<byte> body)
    {
        // Every version's hello begins with these two fields, whatever follows them.
        var start = body;
        if (!Frame.TryTake(ref start, out uint magic) || magic != Hello.K2Fast || !Frame.TryTake(ref start, out ushort version))
        {
            session.Dismiss("this is a K2Fast server, and the first frame was not its handshake"u8);
            return;
        }

        if (version != Hello.CurrentVersion)
        {
            session.Dismiss(Encoding.UTF8.GetBytes(
                $"protocol version mismatch: the client speaks version {version}, and this server {Hello.CurrentVersion}"));
            return;
        }

        var token = body[Math.Min(body.Length, Unsafe.SizeOf<Hello>())..];
        session.Salt = token.IsEmpty ? 0 : Keys.Hash(token);
        session.IsGreeted = true;

        var map = MapFor(session);
        var reply = new byte[Unsafe.SizeOf<Welcome>() + map.Length + sizeof(ServerFeatures)];
        Frame.Put(reply.AsSpan(^sizeof(ServerFeatures)), ServerFeatures.DeleteRange);
        map.CopyTo(Frame.Put(reply, new Welcome(version, store, context.Core, _settings.TransactionBytes)));
        session.Reply(TimeOfDay(call: 0), reply);
    }

    private ReadOnlySpan<byte> MapFor(Session session)
    {
        session.MapVersion = context.Map.Version;
        return context.Map.Encoded;
    }

    private Verdict Receive(Session session, scoped ref RequestHeader header, ReadOnlySpan<byte> operations)
    {
        if (header.Kind is RequestKind.Ping or RequestKind.Map)
        {
            session.Reply(TimeOfDay(header.Call), header.Kind == RequestKind.Map ? MapFor(session) : default);
            return Refusal.None;
        }

        if (pointReads.TryQueue(session, header, operations))
            return Refusal.None;

        header.Name = header.Name with { Client = header.Name.Client ^ session.Salt };
        if (header.Kind == RequestKind.Step && (header.Options & RequestOptions.Begin) == 0)
        {
            if (!session.Transactions.TryGetValue(header.Transaction, out var open))
                return session.Aborted.Take(header.Transaction);
            if (open.Stage != Stage.Idle)
                return Refusal.TransactionBusy;
            coordinator.Continue(open, header, operations);
            return Refusal.None;
        }

        if (CheckOpening(session, header) is var refusal and not Refusal.None)
            return refusal;
        if ((header.Options & (RequestOptions.AsOf | RequestOptions.Replay)) != 0 && CheckPast(header) is { IsRefused: true } why)
            return why;

        // With no replicas there are no epochs, and the primaries give all that a replica read promises.
        if (context.Layout.Epoch == 0 && (header.Options & RequestOptions.Replica) != 0)
            header.Options = (header.Options & ~RequestOptions.Replica) | RequestOptions.ReadOnly;
        return coordinator.Open(session, header, operations);
    }

    private static Refusal CheckOpening(Session session, in RequestHeader header)
    {
        var isAsOf = (header.Options & RequestOptions.AsOf) != 0;
        var isReplica = (header.Options & RequestOptions.Replica) != 0;
        var allowed = header.Kind switch
        {
            RequestKind.Step when header.Options == Salvaging => Salvaging,
            RequestKind.Step => BeginOptions | RequestOptions.Commit,
            RequestKind.Batch when isReplica => RequestOptions.ReadOnly | RequestOptions.Replica,
            RequestKind.Batch => RequestOptions.ReadOnly | (isAsOf ? RequestOptions.AsOf : RequestOptions.Replay),
            _ => RequestOptions.None,
        };
        if (header.Kind is not (RequestKind.Step or RequestKind.Batch or RequestKind.Settle) || (header.Options & ~allowed) != 0)
            return Refusal.Malformed;
        if (isReplica && (isAsOf || header.Terms.Staleness < 0))
            return Refusal.Malformed;
        if ((header.Options & RequestOptions.Pinned) != 0 && !session.Grant.MayPin)
            return Refusal.PinDenied;
        if (header.Kind == RequestKind.Settle && !session.Grant.MaySettle)
            return Refusal.SettleDenied;
        if (header.Kind == RequestKind.Step && session.Transactions.ContainsKey(header.Transaction))
            return Refusal.TransactionBusy;
        return Refusal.None;
    }

    private Verdict CheckPast(scoped in RequestHeader header)
    {
        var now = context.Clock.Now;
        var time = header.At.Nanoseconds;
        if (!now.IsBounded)
            return Refusal.ClockUnavailable;
        if (time > now.Latest + _settings.MaxClockWidth)
            return Refusal.AsOfFuture;

        // A replay takes whatever the shards still have. An as-of read gets only what is promised, so that luck plays no part.
        var oldest = Math.Max(0, Math.Min(now.Earliest - _settings.History, heartbeats.OldestReader));
        var isAsOf = (header.Options & RequestOptions.AsOf) != 0;
        return time < (isAsOf ? oldest : 0) ? Verdict.HistoryGone(oldest) : Verdict.Accepted;
    }

    private ReplyHeader TimeOfDay(uint call) =>
        new(call, ErrorCode.None, ReplyOptions.None, new Timestamp(context.TimeOfDay, 0));
}
