namespace K2Fast.Resp;

/// <summary>A session's connection. It keeps the input that the session has not taken yet.</summary>
internal interface IRespLink
{
    /// <summary>Bytes queued that the client has not taken yet.</summary>
    long Backlog { get; }

    /// <summary>Where the client is, for an operator. Null if that is not known.</summary>
    string? Address { get; }

    /// <summary>Whether input, or its end, is waiting for the session.</summary>
    bool HasInput { get; }

    /// <summary>Whether the client has hung up its side. It may still read.</summary>
    bool HasInputEnded { get; }

    void Write(ReadOnlySpan<byte> bytes);

    /// <summary>Asks for a call of <see cref="RespSession.OnInput"/> soon, even if there is no input.</summary>
    void Wake();

    /// <summary>The client has shown a token, so its connection is no longer given up for saying nothing.</summary>
    void Trust();

    /// <summary>Sends what is queued, and hangs up.</summary>
    void Close();
}
