namespace K2Fast.Client;

/// <summary>Whether what a transaction has read is known to stand.</summary>
/// <remarks>
/// A get for update need not wait for the flush of the commit before it, so a hot key is held for a round trip and no longer. But
/// that commit can still be lost with its shard's log. The server marks such a reply as provisional. From then on nothing that
/// follows from the transaction's reads may reach the caller until the server has confirmed them.
/// </remarks>
internal sealed class ProvisionalReads
{
    private volatile bool _areUnconfirmed;
    private K2Exception? _loss;

    public bool AreConfirmed => !_areUnconfirmed;

    /// <summary>False once a step has failed or been lost, after which the transaction takes no other.</summary>
    public bool CanBeConfirmed => _areUnconfirmed && _loss is null;

    /// <summary>A transient failure that says why they are still not confirmed.</summary>
    public K2Exception Loss => _loss ?? new K2Exception(ErrorCode.Unavailable, "the transaction's reads could not be confirmed");

    /// <summary>Takes in the reply to a step. One that has no operations confirms all the reads before it.</summary>
    public void Hear(in Reply reply, bool wasEmpty)
    {
        if (reply.IsProvisional && !wasEmpty)
            _areUnconfirmed = true;
        else if (reply.Error.IsTransient())
            _loss = reply.ToException();
        else if (wasEmpty || reply.Failed)
            Confirm();
    }

    /// <summary>The server confirms them before it commits, and before it gives an error that is not transient.</summary>
    public void Confirm() => _areUnconfirmed = false;
}
