namespace K2Fast.Simulator;

/// <summary>The system has broken a promise.</summary>
internal sealed class Violation(string message, Exception? cause = null) : Exception(message, cause);
