using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Remembers why a session's transactions were aborted between two steps, so that each one's next step can be told. Their
/// records are freed at once.
/// </summary>
internal sealed class AbortedTransactions
{
    private Dictionary<uint, Refusal>? _causes;
    private bool _hasForgotten;

    public void Add(uint number, Refusal cause)
    {
        // A client that has left so many behind is not coming back for them.
        if (_causes?.Count == Limits.TransactionsPerConnection)
            (_causes, _hasForgotten) = (null, true);
        (_causes ??= [])[number] = cause;
    }

    public void Forget(uint number) => _causes?.Remove(number);

    /// <summary>Forgets a transaction that is not open, and returns what a step of it is to be told.</summary>
    public Refusal Take(uint number) =>
        _causes is not null && _causes.Remove(number, out var cause) ? cause
        : _hasForgotten ? Refusal.AbortedLongAgo
        : Refusal.NoSuchTransaction;
}
