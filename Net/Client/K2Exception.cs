namespace K2Fast.Client;

/// <summary>A call failed. Unless the code is <see cref="ErrorCode.OutcomeUnknown"/>, it committed nothing.</summary>
/// <param name="code">Why it failed.</param>
/// <param name="message">Names the key, limit or address at fault.</param>
/// <param name="innerException">The failure that led to this one, if any.</param>
public sealed class K2Exception(ErrorCode code, string message, Exception? innerException = null)
    : Exception(message, innerException)
{
    /// <summary>Why the call failed.</summary>
    public ErrorCode Code { get; } = code;

    /// <summary>Whether another attempt is safe, and may succeed.</summary>
    public bool IsTransient => Code.IsTransient();
}
