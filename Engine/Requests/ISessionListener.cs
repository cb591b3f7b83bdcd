namespace K2Fast.Engine;

/// <summary>A request has succeeded.</summary>
/// <param name="Timestamp">The transaction's or, for a settle request, that of the commit if there was one.</param>
/// <param name="IsCommitted">Writes were committed at that timestamp.</param>
/// <param name="IsElseTaken">A condition of the batch did not hold.</param>
/// <param name="IsProvisional">The transaction has seen a commit that may still be lost.</param>
/// <param name="NewestRead">
/// After a step that does not commit: the newest version that the transaction has read so far. A deletion that has not been
/// collected counts, and so does an expiry.
/// </param>
internal readonly record struct Completion(
    uint Call, Timestamp Timestamp, bool IsCommitted, bool IsElseTaken, bool IsProvisional = false,
    Timestamp NewestRead = default);

/// <summary>
/// An adapter's end of one session. Each request gets exactly one of the three calls, unless the session closes first. The call
/// may come before the request returns. It must not call the engine, and the spans that it is given are good only during it.
/// </summary>
internal interface ISessionListener
{
    /// <summary>Bytes queued that the client has not taken yet. A client that lags gets no large results.</summary>
    long Backlog { get; }

    /// <summary>Where the client is, for an operator. Null if that is not known.</summary>
    string? Address { get; }

    void OnCompleted(in Completion completion, OperationRun results);

    /// <summary>Completes a batch of one get, with the value straight from the shard's memory.</summary>
    void OnPointRead(uint call, Timestamp timestamp, bool isFound, ReadOnlySpan<byte> value);

    /// <param name="refusal">The cause, which <see cref="RefusalText.Code"/> sorts by what a client should do.</param>
    /// <param name="message">The cause in words, as UTF-8.</param>
    void OnFailed(uint call, Refusal refusal, ReadOnlySpan<byte> message);
}
