namespace K2Fast.Client;

/// <summary>Why a call failed. The same codes appear on the wire, in exceptions and in the command line's JSON.</summary>
public enum ErrorCode : byte
{
    /// <summary>No failure.</summary>
    None = 0,

    /// <summary>A later transaction had read what this one writes. Retry.</summary>
    Conflict = 1,

    /// <summary>The transaction or snapshot is too old. Retry.</summary>
    Expired = 2,

    /// <summary>An owner, the clock or the connection is gone, and nothing was committed. Retry.</summary>
    Unavailable = 3,

    /// <summary>A bounded queue is full, and nothing was done. Retry after a pause.</summary>
    Overloaded = 4,

    /// <summary>The commit was sent and could not be settled before the deadline. Never retry blindly.</summary>
    OutcomeUnknown = 5,

    /// <summary>The request makes no sense.</summary>
    Invalid = 6,

    /// <summary>A key, value, request or transaction is past its limit.</summary>
    TooLarge = 7,

    /// <summary>The caller lacks the right.</summary>
    Denied = 8,

    /// <summary>The disk or the memory budget has no room for more data.</summary>
    Full = 9,

    /// <summary>An add would have taken a value past the bounds that it gave. Nothing was committed.</summary>
    OutOfBounds = 10,
}
