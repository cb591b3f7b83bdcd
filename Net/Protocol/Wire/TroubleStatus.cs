namespace K2Fast.Protocol;

/// <summary>An entry of a node's list of troubles: a condition that needs an operator.</summary>
/// <param name="Kind">Such as <c>memory_full</c>. Later versions add kinds.</param>
/// <param name="Subject">Tells it from others of its kind. It may be empty.</param>
/// <param name="Problem">What is wrong.</param>
/// <param name="Remedy">What to do.</param>
/// <param name="Since">Null if no node knows when it began.</param>
internal sealed record TroubleStatus(string Kind, string Subject, string Problem, string Remedy, DateTimeOffset? Since);
