namespace K2Fast.Protocol;

internal static class ErrorCodes
{
    /// <summary>The code as users see it in JSON, logs and the manual.</summary>
    public static string Name(this ErrorCode code) => code switch
    {
        ErrorCode.None => "none",
        ErrorCode.Conflict => "conflict",
        ErrorCode.Expired => "expired",
        ErrorCode.Unavailable => "unavailable",
        ErrorCode.Overloaded => "overloaded",
        ErrorCode.OutcomeUnknown => "outcome_unknown",
        ErrorCode.Invalid => "invalid",
        ErrorCode.TooLarge => "too_large",
        ErrorCode.Denied => "denied",
        ErrorCode.Full => "full",
        ErrorCode.OutOfBounds => "out_of_bounds",
        _ => $"error_{(int)code}",
    };

    /// <summary>Whether nothing was committed and another attempt may succeed.</summary>
    public static bool IsTransient(this ErrorCode code) =>
        code is ErrorCode.Conflict or ErrorCode.Expired or ErrorCode.Unavailable or ErrorCode.Overloaded;
}
