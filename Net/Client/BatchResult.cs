namespace K2Fast.Client;

/// <summary>What a <see cref="Batch"/> did, with one result for each get, add and expire of the branch that ran.</summary>
public readonly struct BatchResult
{
    private readonly Results _results;

    internal BatchResult(in Reply reply)
    {
        _results = reply.Results;
        Succeeded = (reply.Options & ReplyOptions.ElseTaken) == 0;
        Timestamp = reply.Timestamp;
    }

    /// <summary>True if every condition held. If not, the operations after <see cref="Batch.Else"/> ran.</summary>
    public bool Succeeded { get; }

    /// <summary>The batch's place in the serial order.</summary>
    public Timestamp Timestamp { get; }

    /// <summary>The number of results.</summary>
    public int Count => _results.Count;

    /// <summary>A get's value, an add's sum as decimal text, or an expire's empty value. Null if the key was absent.</summary>
    /// <param name="index">Counts the gets, adds and expires of the branch that ran, from 0.</param>
    public Bytes? this[int index] => _results.ValueAt(index);

    /// <inheritdoc cref="Results.ExpiryTimeAt"/>
    internal long ExpiryTimeAt(int index) => _results.ExpiryTimeAt(index);
}
