namespace K2Fast.Client;

/// <summary>How one request ended.</summary>
internal readonly struct Reply
{
    public ErrorCode Error { get; init; }

    public ReplyOptions Options { get; init; }

    /// <summary>The server never answered, so the request may or may not have taken effect.</summary>
    public bool IsLost { get; private init; }

    public Timestamp Timestamp { get; init; }

    public Results Results { get; init; }

    /// <summary>An error's message, or the node's status.</summary>
    public string? Text { get; init; }

    public bool Failed => Error != ErrorCode.None;

    public bool IsProvisional => (Options & ReplyOptions.Provisional) != 0;

    /// <summary>Whether a commit that ended so has to be settled.</summary>
    public bool IsInDoubt => IsLost || Error == ErrorCode.OutcomeUnknown;

    public static Reply Lost(string cause) => new() { Error = ErrorCode.Unavailable, Text = cause, IsLost = true };

    public K2Exception ToException() => new(Error, Text ?? Error.Name());
}
