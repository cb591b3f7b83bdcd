using Microsoft.Extensions.Logging;

namespace K2Fast.Client;

/// <summary>What a client logs. No message holds a key, a value or the token.</summary>
internal sealed partial class ClientLog(ILoggerFactory factory)
{
    private readonly ILogger _logger = new HarmlessLogger(factory.CreateLogger(K2Client.TelemetryName));

    public ILoggerFactory Factory => factory;

    [LoggerMessage(1, LogLevel.Information, "Connected to {Server}")]
    public partial void Connected(ServerAddress server);

    [LoggerMessage(2, LogLevel.Warning, "A connection broke: {Cause}")]
    public partial void ConnectionLost(string cause);

    /// <summary>Dials are repeated every 100 ms, so only the first failure of an outage is a warning.</summary>
    [LoggerMessage(EventId = 3, Message = "A dial failed: {Cause}")]
    public partial void DialFailed(LogLevel level, string cause);

    [LoggerMessage(4, LogLevel.Debug, "An attempt failed with {Code}")]
    public partial void AttemptFailed(string code);

    [LoggerMessage(5, LogLevel.Information, "A commit's reply was lost. Asked again, the server says: committed = {Committed}")]
    public partial void CommitSettled(bool committed);

    [LoggerMessage(6, LogLevel.Error, "A commit's reply was lost, and its outcome is unknown")]
    public partial void CommitUnsettled();

    /// <summary>Keeps the logging assembly's types out of the caller.</summary>
    public void DialFailed(bool isFirst, string cause) => DialFailed(isFirst ? LogLevel.Warning : LogLevel.Debug, cause);

    /// <summary>A logger that throws must not end a connection's thread, or turn a commit into a failure.</summary>
    private sealed class HarmlessLogger(ILogger logger) : ILogger
    {
        public IDisposable? BeginScope<TState>(TState state)
            where TState : notnull => logger.BeginScope(state);

        /// <summary>The logger itself is asked in <see cref="Log"/>, where it may throw.</summary>
        public bool IsEnabled(LogLevel logLevel) => true;

        public void Log<TState>(
            LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
        {
            try
            {
                if (logger.IsEnabled(logLevel))
                    logger.Log(logLevel, eventId, state, exception, formatter);
            }
            catch (Exception)
            {
                // There is nowhere left to report it.
            }
        }
    }
}
