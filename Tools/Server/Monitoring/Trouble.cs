namespace K2Fast.Server;

/// <summary>A condition that needs an operator. Its text may reach any client with a token, so it holds no keys.</summary>
/// <param name="Subject">Tells it from others of its kind, as in "shard 3". Empty if a node can have only one.</param>
/// <param name="Problem">What is wrong, as a clause that names its subject, with no capital and no full stop.</param>
/// <param name="Remedy">What to do, as a clause such as "delete keys, or raise --memory".</param>
internal sealed record Trouble(TroubleKind Kind, string Subject, string Problem, string Remedy)
{
    /// <summary>When it began. If this is left out, the list fills in the time when it was first raised.</summary>
    public DateTimeOffset? Since { get; init; }
}
