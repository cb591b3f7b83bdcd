using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>A coordinator's open transactions, and the limits on their number and their bytes.</summary>
internal sealed class TransactionTable(EngineSettings settings, MemoryBudget budget) : IDisposable
{
    /// <summary>
    /// Requests and results up to this size are let through a crowded core, so that a flood of large reads stops nobody else.
    /// </summary>
    public const int SmallBytes = 4096;

    /// <summary>A session that holds no more than this may have a large request even when buffers are short.</summary>
    private const int ModestBytes = 64 * 1024;

    private readonly BufferShare _share = budget.Buffers;
    private readonly Pool<Transaction> _pool = new(() => new Transaction(budget), Transaction.CacheLines);
    private readonly Dictionary<Timestamp, Transaction> _byId = [];
    private long _heldBytes;

    public int Count => _pool.InUse;

    /// <summary>Gives an interactive transaction the number by which its session finds it.</summary>
    public static void Number(Transaction transaction, uint number)
    {
        transaction.Interactive.Number = number;
        transaction.Session.Transactions.Add(number, transaction);
        transaction.Session.Aborted.Forget(number);
    }

    public Pool<Transaction>.Enumerator GetEnumerator() => _pool.GetEnumerator();

    public Transaction? Find(Timestamp id) => _byId.TryGetValue(id, out var found) ? found : null;

    public Refusal CheckRoom(Session session) =>
        session.InFlight < Limits.TransactionsPerConnection
        && FairShare.HasPlaceFor(session.InFlight, Count, settings.TransactionsPerCore) ? Refusal.None
        : Count < settings.TransactionsPerCore ? Refusal.ShareOfTransactions
        : Refusal.TooManyTransactions;

    public Transaction Add(Session session, TransactionKind kind)
    {
        var transaction = _pool.Rent();
        Invariant.Require(transaction is { Stage: Stage.Idle, HeldBytes: 0 }, "a record came from the pool still in use");
        (transaction.Session, transaction.Kind) = (session, kind);
        session.InFlight++;
        return transaction;
    }

    /// <summary>Sets the timestamp by which shards' answers find a transaction. With zero, none finds it.</summary>
    public void Identify(Transaction transaction, Timestamp id)
    {
        if (transaction.Id != default)
            _byId.Remove(transaction.Id);
        transaction.Id = id;
        if (id != default)
            _byId.Add(id, transaction);
    }

    /// <summary>
    /// Counts bytes that a transaction is about to keep, if there is room. What the transaction already holds does not count
    /// against it, so one that is alone always proceeds.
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

    /// <summary>
    /// The same for a request. A large one will be copied twice more on its way to the log, so that room is set aside until it is
    /// answered. Otherwise requests that came together, on any cores, would all be admitted into the same room.
    /// </summary>
    public bool TryHoldRequest(Transaction transaction, int bytes)
    {
        if (bytes <= SmallBytes)
            return TryHold(transaction, bytes);

        var copies = 2 * bytes;
        var reservedBefore = _share.Reserve(copies);
        var isAdmitted = copies <= _share.Room - reservedBefore && TryHold(transaction, bytes);
        if (isAdmitted)
            transaction.ReservedBytes += copies;
        else
            _share.Reserve(-copies);
        return isAdmitted;
    }

    public void ReleaseBytes(Transaction transaction)
    {
        Unreserve(transaction);
        _heldBytes -= transaction.HeldBytes;
        transaction.Session.HeldBytes -= transaction.HeldBytes;
        transaction.HeldBytes = 0;
        Invariant.Require(_heldBytes >= 0 && transaction.Session.HeldBytes >= 0, "more bytes were released than were held");
    }

    public void Remove(Transaction transaction)
    {
        Identify(transaction, default);
        ReleaseBytes(transaction);
        Invariant.Require(transaction.Session.InFlight > 0, "a session ended more transactions than it began");
        transaction.Session.InFlight--;
        if (transaction.IsInteractive)
            transaction.Session.Transactions.Remove(transaction.Interactive.Number);
        _pool.Return(transaction);
    }

    public void Trim() => _pool.Trim();

    public void Dispose()
    {
        foreach (var transaction in _pool)
            Unreserve(transaction);
        _pool.Dispose();
    }

    private void Unreserve(Transaction transaction)
    {
        if (transaction.ReservedBytes > 0)
            _share.Reserve(-transaction.ReservedBytes);
        transaction.ReservedBytes = 0;
    }

    /// <summary>The bytes are in one buffer already, and will be in up to two more at once.</summary>
    private bool HasRoomForLarge(Transaction transaction, int bytes)
    {
        var heldForOthers = transaction.Session.Backlog + transaction.Session.HeldBytes - transaction.HeldBytes;
        return (heldForOthers <= ModestBytes || !_share.IsCrowded) && 2L * bytes <= _share.Room + transaction.HeldBytes;
    }

    /// <summary>The last eighth of the buffers is for clients that ask for one thing at a time, and read the reply.</summary>
    private bool HasRoomForSmall(Session session) =>
        _share.Used < _share.Limit / 8 * 7 || (session.InFlight == 1 && session.Backlog <= SmallBytes);
}
