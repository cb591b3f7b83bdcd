namespace K2Fast.Client;

/// <summary>One named commit, which is sent once. If its reply is lost, the recorder is asked what became of it.</summary>
/// <remarks>
/// A read can simply be retried, but a commit whose reply was lost may have taken effect. So each commit carries a name from
/// <see cref="Lanes"/>, and the server commits a name at most once. After a lost reply the client settles the name: the server
/// either reports the commit, or makes sure that it never happens. Only then does <see cref="Retry"/> allow another attempt. If
/// there is no answer by the deadline, the caller is told that the outcome is unknown.
/// </remarks>
internal readonly struct Commit
{
    private readonly Router _router;
    private readonly ulong _store;
    private readonly ushort _recorder;
    private readonly long _deadline;

    /// <summary>Takes a lane, which <see cref="Finish"/> or <see cref="ConcludeAsync"/> gives back.</summary>
    public Commit(Router router, Connection connection, ushort recorder, long now, long deadline)
    {
        (_router, _store, _recorder) = (router, connection.Welcome.Store, recorder);
        Name = router.Lanes.Take(connection.ServerTime(now));

        // A commit sent at the last moment overruns its deadline a little, which is better than an unknown outcome.
        var settling = router.Host.SettlingTime;
        ReplyBy = Math.Max(deadline - settling, now + (settling / 2));
        _deadline = Math.Max(deadline, now + settling);
    }

    public CommitName Name { get; }

    /// <summary>When to stop waiting for the reply, so as to leave time to settle.</summary>
    public long ReplyBy { get; }

    public void Finish() => _router.Lanes.GiveBack(Name);

    /// <summary>Returns the commit's timestamp, or throws why there is none.</summary>
    public async ValueTask<Timestamp> ConcludeAsync(Reply reply, CancellationToken cancellation)
    {
        try
        {
            if (!reply.IsInDoubt)
                return reply.Failed ? throw reply.ToException() : reply.Timestamp;

            var settle = new RequestHeader { Kind = RequestKind.Settle, Recorder = _recorder, Name = Name };
            var answer = await InsistAsync(settle, null, cancellation).ConfigureAwait(false);
            if (answer.Failed)
            {
                _router.Host.Log?.CommitUnsettled();
                throw new K2Exception(ErrorCode.OutcomeUnknown, $"the commit was sent, and may have taken effect: {answer.Text}");
            }

            var hasCommitted = (answer.Options & ReplyOptions.Committed) != 0;
            _router.Host.Log?.CommitSettled(hasCommitted);
            if (hasCommitted)
                return answer.Timestamp;

            cancellation.ThrowIfCancellationRequested();
            throw new K2Exception(ErrorCode.Unavailable, $"the commit did not take effect: {reply.Text}");
        }
        finally
        {
            Finish();
        }
    }

    /// <summary>Has the server work out again the results of a batch that committed, and whose reply was lost.</summary>
    public async ValueTask<Reply> ReplayAsync(Batch batch, Timestamp at, CancellationToken cancellation)
    {
        var replay = new RequestHeader { Kind = RequestKind.Batch, Options = RequestOptions.Replay, At = at };
        var reply = await InsistAsync(replay, batch, cancellation).ConfigureAwait(false);
        if (!reply.Failed)
            return reply with { Timestamp = at };
        throw new K2Exception(ErrorCode.OutcomeUnknown, $"the batch did commit, at {at}, but its results are lost: {reply.Text}");
    }

    /// <summary>Asks the commit's store until it answers, or asking again is no use. Cancelling only shortens the wait.</summary>
    private async ValueTask<Reply> InsistAsync(RequestHeader header, Batch? batch, CancellationToken cancellation)
    {
        var host = _router.Host;
        var deadline = Math.Max(_deadline, host.Now + (host.SettlingTime / 2));
        Reply? refusal = null;
        for (var attempt = 0; ; attempt++)
        {
            if (cancellation.IsCancellationRequested)
                (deadline, cancellation) = (Math.Min(deadline, host.Now + host.SettlingTime), CancellationToken.None);

            Reply reply;
            try
            {
                var connection = await _router.ConnectedAsync(deadline, cancellation).ConfigureAwait(false);
                if (connection.Welcome.Store != _store)
                    return Reply.Lost($"{connection.Address} now serves another store");
                var operations = batch is null ? default : batch.Operations;
                header.TimeoutMs = host.TimeoutWithin(deadline - host.Now);
                reply = await PlainCall.SendAsync(connection, header, operations, deadline, cancellation).ConfigureAwait(false);
            }
            catch (OperationCanceledException)
            {
                continue;
            }
            catch (Exception failure) when (failure is K2Exception or ObjectDisposedException)
            {
                return Reply.Lost(failure is K2Exception ? failure.Message : Router.Disposed);
            }

            if (reply.Error is not (ErrorCode.Unavailable or ErrorCode.Overloaded))
                return reply;

            // The last attempt has too little time to learn why it fails.
            if (host.Now >= deadline)
                return refusal ?? reply;
            refusal = reply.IsLost ? null : reply;
            await host.DelayAsync(host.Backoff(attempt), cancellation).ConfigureAwait(false);
        }
    }
}
