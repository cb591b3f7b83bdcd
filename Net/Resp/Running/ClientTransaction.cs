using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Resp;

internal enum TransactionStage
{
    /// <summary>There is none, so each run is a transaction of its own.</summary>
    None,

    Beginning,
    Open,
    Committing,

    /// <summary>
    /// It has ended with an error, but the client has not ended it yet. Commands that were sent behind the one that failed must
    /// not take effect by themselves, so they all get that error.
    /// </summary>
    Failed,
}

/// <summary>The transaction that a client holds from <c>K2.BEGIN</c> to <c>K2.COMMIT</c> or <c>K2.ROLLBACK</c>.</summary>
internal sealed class ClientTransaction(NativeBuffer error) : IDisposable
{
    public TransactionStage Stage { get; private set; }

    public TransactionOptions Options { get; private set; }

    public bool ForbidsWrites => Stage == TransactionStage.Open && Options.ForbidsWrites;

    /// <summary>The reply that ended it, once it has failed.</summary>
    public ReadOnlySpan<byte> Error => error.Span;

    public void Begin(in TransactionOptions options) => (Stage, Options) = (TransactionStage.Beginning, options);

    public void Commit() => Stage = TransactionStage.Committing;

    public void End() => Stage = TransactionStage.None;

    public void OnCommandDone() => Stage = Stage switch
    {
        TransactionStage.Beginning => TransactionStage.Open,
        TransactionStage.Committing => TransactionStage.None,
        _ => Stage,
    };

    public void OnCommandFailed(ReadOnlySpan<byte> reply)
    {
        if (Stage == TransactionStage.Failed)
            return;

        var outlivesError = Stage == TransactionStage.Open || (Stage == TransactionStage.Beginning && !Options.ForbidsWrites);
        Stage = outlivesError ? TransactionStage.Failed : TransactionStage.None;
        error.Clear();
        error.Append(reply);
    }

    public void Dispose() => error.Dispose();
}
