namespace K2Fast.Protocol;

/// <summary>One open change feed.</summary>
/// <param name="From">Its range as <see cref="KeyText"/> quotes it, if the asker may read that; likewise the next.</param>
/// <param name="LagMs">The age of its cursor.</param>
/// <param name="WaitsFor">
/// <c>changes</c>; its <c>consumer</c>, to ask for the next page; an open <c>transaction</c>; a <c>node</c> that has not been
/// heard from; or a <c>shard</c> that has not answered, or has undecided writes.
/// </param>
/// <param name="HeldBy">The timestamp of that transaction, or the number of that shard.</param>
/// <param name="HeldOn">The node of that transaction, or the one that is not heard. Empty for a node that stands alone.</param>
/// <param name="Client">Its client's address, if the asker is an admin.</param>
internal sealed record FeedStatus(
    int Core, string? From, string? To, string Cursor, double LagMs, string WaitsFor,
    string? HeldBy = null, string? HeldOn = null, string? Client = null);
