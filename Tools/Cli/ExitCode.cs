namespace K2Fast.Cli;

internal static class ExitCode
{
    public const int Done = 0;

    /// <summary>Also what <c>get</c> gives for an absent key.</summary>
    public const int Failed = 1;

    public const int WrongUsage = 2;
}
