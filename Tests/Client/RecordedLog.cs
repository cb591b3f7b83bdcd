using System.Collections.Concurrent;
using Microsoft.Extensions.Logging;

namespace K2Fast.Tests.Client;

/// <summary>Keeps each entry as <c>LEVEL: MESSAGE</c>, and then throws if it is to.</summary>
internal sealed class RecordedLog(bool throws = false) : ILoggerFactory, ILogger
{
    public ConcurrentQueue<string> Lines { get; } = new();

    public ILogger CreateLogger(string categoryName) => this;

    public void AddProvider(ILoggerProvider provider) => throw new NotSupportedException();

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public bool IsEnabled(LogLevel logLevel) => true;

    public void Log<TState>(
        LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
    {
        Lines.Enqueue($"{logLevel}: {formatter(state, exception)}");
        if (throws)
            throw new IOException("the log's disk is full");
    }

    /// <summary>A call can return before its connection's thread has logged.</summary>
    public void WaitFor(string start, int count = 1) => Assert.That(
        () => Lines.Count(line => line.StartsWith(start, StringComparison.Ordinal)),
        Is.AtLeast(count).After(60_000, 5),
        () => string.Join('\n', Lines));

    public void Dispose()
    {
    }
}
