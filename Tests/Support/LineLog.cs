using System.Collections.Concurrent;
using Microsoft.Extensions.Logging;

namespace K2Fast.Tests.Support;

/// <summary>Keeps what a node in this process logs.</summary>
internal sealed class LineLog(string name, ConcurrentQueue<string> lines) : ILoggerFactory, ILogger
{
    public void Log<TState>(
        LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter) =>
        lines.Enqueue($"{name}: {DateTime.UtcNow:mm:ss.fff} {formatter(state, exception)}");

    public bool IsEnabled(LogLevel logLevel) => true;

    public IDisposable? BeginScope<TState>(TState state) where TState : notnull => null;

    public ILogger CreateLogger(string categoryName) => this;

    public void AddProvider(ILoggerProvider provider) => throw new NotSupportedException();

    public void Dispose()
    {
    }
}
