using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>Says why a change feed has fallen far behind.</summary>
internal static class FeedTroubles
{
    public const long ToleratedLag = 10 * Duration.Second;

    /// <summary>The text leaves out the lag itself, since the log repeats a trouble whenever its text changes.</summary>
    public static Trouble Lagging(FeedStatus feed)
    {
        var onNode = string.IsNullOrEmpty(feed.HeldOn) ? "" : $" on node {feed.HeldOn}";
        var (cause, remedy) = feed.WaitsFor switch
        {
            "transaction" => (
                $"transaction {feed.HeldBy}{onNode} is still open",
                "end that transaction; `k2fast status` shows its client among the oldest transactions"),
            "consumer" => (
                "its consumer does not ask for the next changes",
                "speed up or stop the consumer before the feed expires; `k2fast status` shows its address among the feeds"),
            "node" => ($"node {feed.HeldOn} has not been heard from", "check that it runs, and the network to it"),
            "shard" => (
                $"shard {feed.HeldBy} has not answered, or has undecided writes",
                "check the node that holds the shard, and the network to it"),
            _ => ("it is still catching up", "wait, or split its range among several feeds"),
        };
        return new(
            TroubleKind.FeedLagging, $"core {feed.Core}",
            $"a change feed is over {SettingText.ShowTime(ToleratedLag)} behind, because {cause}", remedy);
    }
}
