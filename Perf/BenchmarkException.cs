namespace K2Fast.Perf;

/// <summary>A reason why a benchmark cannot go on, written for the user.</summary>
internal sealed class BenchmarkException(string message) : Exception(message);
