using K2Fast.Cli.Output;
using K2Fast.Client;

namespace K2Fast.Cli.Shell;

internal enum SessionState
{
    Idle,
    Open,

    /// <summary>Every line fails until <c>commit</c> or <c>rollback</c>, so that a script cannot write half its work.</summary>
    Failed,
}

/// <summary>Runs lines one after another, gives each exactly one answer, and keeps the transaction that they are in.</summary>
/// <param name="connect">Called for the first line that needs the server, and again if it fails.</param>
/// <param name="replies">Where the answers go.</param>
internal sealed class ShellSession(Func<CancellationToken, Task<K2Client>> connect, IReplyWriter replies) : IAsyncDisposable
{
    private K2Client? _client;
    private ReadTransaction? _transaction;
    private Failure? _failure;

    public SessionState State =>
        _failure is not null ? SessionState.Failed : _transaction is null ? SessionState.Idle : SessionState.Open;

    public bool HasExited { get; private set; }

    /// <summary>Returns whether the line succeeded.</summary>
    public async Task<bool> RunLineAsync(byte[] line, CancellationToken cancellation)
    {
        try
        {
            await RunAsync(LineParser.Parse(line), cancellation);
            return true;
        }
        catch (Exception exception) when (Failure.IsOfRequest(exception))
        {
            await FailAsync(Failure.From(exception), isBegin: LineParser.VerbOf(line) == Verb.Begin);
            return false;
        }
    }

    /// <summary>
    /// Answers a line with a failure. A <c>begin</c> that fails, even by a typing error, still opens its transaction.
    /// </summary>
    public async Task FailAsync(Failure failure, bool isBegin = false)
    {
        if (isBegin || _transaction is not null)
            _failure ??= failure;

        await DropTransactionAsync();
        replies.Failed(failure);
    }

    public async ValueTask DisposeAsync()
    {
        await DropTransactionAsync();
        if (_client is not null)
            await _client.DisposeAsync();
    }

    private async Task RunAsync(Statement statement, CancellationToken cancellation)
    {
        switch (statement)
        {
            case Statement.Exit:
                HasExited = true;
                replies.Nothing();
                break;
            case Statement.Rollback:
                _failure = null;
                await DropTransactionAsync();
                replies.Done(at: null);
                break;
            case Statement.Commit:
                await CommitAsync(cancellation);
                break;
            case var _ when _failure is not null:
                throw new CommandException(
                    _failure.Code, $"the transaction has failed, so end it with rollback: {_failure.Message}");
            case Statement.Nothing:
                replies.Nothing();
                break;
            case Statement.Help:
                replies.Help(Verb.HelpText);
                break;
            case Statement.Begin begin:
                await BeginAsync(begin, cancellation);
                break;
            default:
                await (_transaction is null
                    ? DataStatements.RunAloneAsync(statement, _client ??= await connect(cancellation), replies, cancellation)
                    : DataStatements.RunInsideAsync(statement, _transaction, replies, cancellation));
                break;
        }
    }

    private async Task BeginAsync(Statement.Begin begin, CancellationToken cancellation)
    {
        if (_transaction is not null)
            throw new UsageException("a transaction is open already");

        _client ??= await connect(cancellation);
        _transaction = begin.Snapshot is { } snapshot
            ? await _client.BeginReadAsync(await snapshot.ResolveAsync(_client, cancellation), cancellation)
            : await _client.BeginAsync(cancellation);
        replies.Begun(_transaction.Timestamp);
    }

    private async Task CommitAsync(CancellationToken cancellation)
    {
        // Whatever comes of it, the transaction is over.
        await using var transaction = _transaction;
        var failure = _failure;
        (_transaction, _failure) = (null, null);
        if (failure is not null)
            throw new CommandException(
                failure.Code, $"nothing was committed, because the transaction had failed: {failure.Message}");
        if (transaction is null)
            throw new UsageException("no transaction is open");

        replies.Committed(transaction is Transaction writer ? await writer.CommitAsync(cancellation) : transaction.Timestamp);
    }

    private async Task DropTransactionAsync()
    {
        if (_transaction is not null)
            await _transaction.DisposeAsync();

        _transaction = null;
    }
}
