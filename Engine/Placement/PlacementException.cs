namespace K2Fast.Engine;

/// <summary>The node cannot be, or stay, a member of its cluster. The message is one line, for the operator.</summary>
internal sealed class PlacementException(ErrorCode code, string message, Exception? cause = null) : Exception(message, cause)
{
    public ErrorCode Code => code;
}
