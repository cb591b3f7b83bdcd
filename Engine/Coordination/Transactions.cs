using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>A coordinator's open transactions, and the limits on their number and their bytes.</summary>
internal sealed class Transactions(EngineSettings settings, MemoryBudget budget) : IDisposable
{
    /// <summary>So little is always let through, so that a flood of large reads does not stop everyone else.</summary>
    public const int SmallBytes = 4096;

    /// <summary>What a connection may hold for other requests, and still get a large one through a crowded share.</summary>
    private const int ModestBytes = 64 * 1024;

    private readonly BufferShare _share = budget.Buffers;
    private readonly Pool<Transaction> _pool = new(() => new Transaction(budget), Transaction.CacheLines);
    private readonly Dictionary<Timestamp, Transaction> _byId = [];
    private long _heldBytes;

    public int Count => _pool.InUse;

    public Pool<Transaction>.Enumerator GetEnumerator() => _pool.GetEnumerator();

    public Transaction? Find(Timestamp id) => _byId.TryGetValue(id, out var found) ? found : null;

    public Refusal CheckRoom(Session session) =>
        session.InFlight < Limits.TransactionsPerConnection
        && FairShare.HasPlaceFor(session.InFlight, Count, settings.TransactionsPerCore) ? Refusal.None
        : Count < settings.TransactionsPerCore ? Refusal.ShareOfTransactions
        : Refusal.TooManyTransactions;

    public Transaction Add(Session session, in RequestHeader header)
    {
        var transaction = _pool.Rent();
        transaction.Session = session;
        transaction.Header = header;
        transaction.IsReadOnly = transaction.IsBorrowing
            || transaction.Has(RequestOptions.ReadOnly | RequestOptions.Pinned | RequestOptions.Replica);
        session.InFlight++;
        if (transaction.IsInteractive)
        {
            session.Transactions.Add(header.Transaction, transaction);
            session.Aborted.Forget(header.Transaction);
        }

        return transaction;
    }

    /// <summary>Gives it a timestamp to be found by, or with zero takes that away.</summary>
    public void Identify(Transaction transaction, Timestamp id)
    {
        if (transaction.Id != default)
            _byId.Remove(transaction.Id);
        transaction.Id = id;
        if (id != default)
            _byId.Add(id, transaction);
    }

    /// <summary>
    /// Counts bytes that it is about to keep. What it holds itself is never held against it, so alone it always proceeds.
    /// </summary>
    public bool TryHold(Transaction transaction, int bytes)
    {
        var isCrowded = _heldBytes - transaction.HeldBytes > settings.CoordinatorBytes
            || transaction.Session.Backlog > settings.ClientBacklogBytes;
        if (bytes > SmallBytes ? isCrowded || !HasRoomForLarge(transaction, bytes) : !HasRoomForSmall(transaction.Session))
            return false;
        transaction.HeldBytes += bytes;
        transaction.Session.HeldBytes += bytes;
        _heldBytes += bytes;
        return true;
    }

    public void ReleaseBytes(Transaction transaction)
    {
        _heldBytes -= transaction.HeldBytes;
        transaction.Session.HeldBytes -= transaction.HeldBytes;
        transaction.HeldBytes = 0;
    }

    public void Remove(Transaction transaction)
    {
        Identify(transaction, default);
        ReleaseBytes(transaction);
        transaction.Session.InFlight--;
        if (transaction.IsInteractive)
            transaction.Session.Transactions.Remove(transaction.Header.Transaction);
        _pool.Return(transaction);
    }

    public void Trim() => _pool.Trim();

    public void Dispose() => _pool.Dispose();

    /// <summary>The bytes are in one buffer already, and will be in up to two more at once.</summary>
    private bool HasRoomForLarge(Transaction transaction, int bytes)
    {
        var heldForOthers = transaction.Session.Backlog + transaction.Session.HeldBytes - transaction.HeldBytes;
        return (heldForOthers <= ModestBytes || !_share.IsCrowded) && 2L * bytes <= _share.Room + transaction.HeldBytes;
    }

    /// <summary>The last of the share is for clients that ask for one thing at a time, and read the reply.</summary>
    private bool HasRoomForSmall(Session session) =>
        _share.Used < _share.Limit / 8 * 7 || (session.InFlight == 1 && session.Backlog <= SmallBytes);
}
