namespace K2Fast.Client;

/// <summary>
/// An attempt to reach any node at all, by a client that has no connection. It goes through its candidates in rounds, but the
/// client's first search tries each only once.
/// </summary>
internal sealed class Search(ServerAddress[] candidates, bool isFirst)
{
    private readonly K2Exception?[] _refusals = new K2Exception?[candidates.Length];
    private readonly Connection?[] _dialled = new Connection?[candidates.Length];
    private int _next;

    public int Rounds { get; private set; }

    public bool IsBetweenRounds => _next == candidates.Length;

    /// <summary>Why to give up, once it is time to. A refused token or certificate is not worth waiting out.</summary>
    public K2Exception? Verdict { get; private set; }

    /// <summary>Makes the next connection, passing over candidates that have yet to answer. Null if none is left.</summary>
    public Connection? Next(Router router)
    {
        if (IsBetweenRounds && !isFirst)
            (_next, Rounds) = (0, Rounds + 1);
        while (!IsBetweenRounds)
        {
            var index = _next++;
            if (_dialled[index] is null)
                return _dialled[index] = new Connection(router, candidates[index], Hello.AnyCore);
        }

        return null;
    }

    /// <summary>Returns whether the connection was one of this search's.</summary>
    public bool NoteFailure(Connection connection)
    {
        if (Array.IndexOf(_dialled, connection) is not (>= 0 and var index))
            return false;

        (_dialled[index], _refusals[index]) = (null, connection.Failure);
        if (Array.TrueForAll(_refusals, refusal => refusal is not null && (isFirst || refusal.Code == ErrorCode.Denied)))
        {
            var code = Array.TrueForAll(_refusals, refusal => refusal!.Code == _refusals[0]!.Code)
                ? _refusals[0]!.Code
                : ErrorCode.Unavailable;
            Verdict = new K2Exception(code, Describe());
        }

        return true;
    }

    /// <summary>What has come of each candidate that was tried. Empty if none was.</summary>
    public string Describe() => string.Join("; ", candidates
        .Select((address, at) => _refusals[at]?.Message ?? (_dialled[at] is null ? null : Connection.NoAnswerFrom(address)))
        .OfType<string>());
}
