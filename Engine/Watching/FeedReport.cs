using System.Globalization;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>A copy of a feed's figures, which are taken before it is known who will read them.</summary>
/// <param name="Range">Its operation.</param>
internal sealed record OpenFeed(FeedStatus Status, byte[] Range)
{
    public FeedStatus SeenBy(Grant asker) =>
        asker.IsAdmin ? Status
        : asker.Allows(Operation.Read(Range)) ? Status with { Client = null }
        : Status with { From = null, To = null, Client = null };
}

/// <summary>Tells an operator how far behind a feed is, and why.</summary>
internal static class FeedReport
{
    public static FeedStatus Of(Feed feed, Heartbeats heartbeats, CoreContext context)
    {
        var now = context.Clock.Now.Earliest;
        var range = Operation.Read(feed.Range);
        var status = new FeedStatus(
            CoreId.IndexOf(context.Core),
            KeyText.Quote(range.Key),
            KeyText.Quote(range.Operand),
            feed.Cursor.ToString(),
            Math.Max(0, now - feed.Cursor.Nanoseconds) / (double)Duration.Millisecond,
            "changes",
            Client: feed.Session.Address);

        // Heartbeats and rounds take a tick or two as a matter of course, and an idle feed's cursor moves every few ticks.
        var usual = 3 * context.Settings.TickInterval;
        var oldest = heartbeats.OfOldestWriter();
        var hasRoomToAdvance = oldest.OldestWriter - feed.Cursor.Nanoseconds > 3 * usual;
        if (hasRoomToAdvance && feed.AwaitedPart is var part and >= 0 && now - feed.Bound > usual && IsAsking(feed, context))
            return status with { WaitsFor = "shard", HeldBy = feed.Shards[part].ToString(CultureInfo.InvariantCulture) };
        if (hasRoomToAdvance || !IsAsking(feed, context))
            return status with { WaitsFor = "consumer" };
        if (now - oldest.OldestWriter <= usual)
            return status;

        var writer = new Timestamp(oldest.OldestWriter, oldest.OldestWriterIssuer);
        status = status with { HeldOn = context.Map.MemberWith(oldest.Coordinator)?.Name ?? "" };
        return writer.Issuer != 0 && now - oldest.SentAt <= context.Settings.ResendInterval
            ? status with { WaitsFor = "transaction", HeldBy = writer.ToString() }
            : status with { WaitsFor = "node" };
    }

    private static bool IsAsking(Feed feed, CoreContext context) =>
        feed.Call is not null || !context.IsTimeToResend(feed.AskedAt);
}
