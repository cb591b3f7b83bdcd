using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>
/// Everything on one node that needs an operator now. The status, the page, the metrics and the readiness probe read this list,
/// and it writes the log's lines itself, so they cannot disagree. Any thread may use it, and repeating a call changes nothing.
/// </summary>
/// <remarks>
/// A new trouble is logged at once. Its end, or a new wording, is logged only after it has lasted for <see cref="SettleTime"/>,
/// so a condition that comes and goes cannot flood the log. One that returns within that time keeps its first date.
/// </remarks>
internal sealed class TroubleList(ILogger logger, TimeProvider? time = null) : IDisposable
{
    public static readonly TimeSpan SettleTime = TimeSpan.FromSeconds(3);

    private readonly TimeProvider _time = time ?? TimeProvider.System;
    private readonly Lock _lock = new();
    private readonly Dictionary<(TroubleKind Kind, string Subject), Entry> _entries = [];
    private bool _isDisposed;

    /// <summary>The oldest first. Each has its <see cref="Trouble.Since"/>.</summary>
    public IReadOnlyList<Trouble> Current
    {
        get
        {
            lock (_lock)
                return [.. _entries.Values.Where(entry => entry.IsActive).Select(entry => entry.Trouble).OrderBy(t => t.Since)];
        }
    }

    /// <summary>Adds a trouble, or updates the text of the one with the same kind and subject.</summary>
    public void Raise(Trouble trouble)
    {
        lock (_lock)
        {
            var known = _entries.GetValueOrDefault(KeyOf(trouble));
            trouble = trouble with { Since = trouble.Since ?? known?.Trouble.Since ?? _time.GetUtcNow() };
            if (known is null)
                Announce(new Entry(trouble, IsActive: true, trouble.Problem));
            else if (!known.IsActive || known.Trouble != trouble)
                Change(known with { Trouble = trouble, IsActive = true });
        }
    }

    /// <summary>Removes a trouble. It allocates nothing if there is none, so a loop may call it at every look.</summary>
    public void Clear(TroubleKind kind, string subject = "")
    {
        lock (_lock)
        {
            if (_entries.TryGetValue((kind, subject), out var entry) && entry.IsActive)
                Change(entry with { IsActive = false });
        }
    }

    /// <summary>Removes a trouble that has given way to a worse one, so that the log does not call it mended.</summary>
    public void Withdraw(TroubleKind kind, string subject)
    {
        lock (_lock)
            _entries.Remove((kind, subject));
    }

    /// <summary>Makes these the only troubles of their kind, for a caller that works out all of them at once.</summary>
    public void Replace(TroubleKind kind, IReadOnlyCollection<Trouble> troubles)
    {
        lock (_lock)
        {
            var subjects = _entries.Keys.Where(key => key.Kind == kind).Select(key => key.Subject);
            foreach (var subject in subjects.Except(troubles.Select(trouble => trouble.Subject)).ToList())
                Clear(kind, subject);
            foreach (var trouble in troubles)
                Raise(trouble);
        }
    }

    /// <summary>Drops the lines that are still to be logged, since the log may close with the node.</summary>
    public void Dispose()
    {
        lock (_lock)
            _isDisposed = true;
    }

    private static (TroubleKind, string) KeyOf(Trouble trouble) => (trouble.Kind, trouble.Subject);

    private void Announce(Entry entry)
    {
        _entries[KeyOf(entry.Trouble)] = entry with { LoggedProblem = entry.Trouble.Problem };
        var level = entry.Trouble.Kind.IsCritical() ? LogLevel.Error : LogLevel.Warning;
        logger.ZLog(level, $"trouble: {entry.Trouble.Problem}. What to do: {entry.Trouble.Remedy}");
    }

    private void Change(Entry entry)
    {
        entry.Settling?.Dispose();
        entry.Settling = _time.CreateTimer(OnSettled, entry, SettleTime, Timeout.InfiniteTimeSpan);
        _entries[KeyOf(entry.Trouble)] = entry;
    }

    private void OnSettled(object? state)
    {
        var entry = (Entry)state!;
        lock (_lock)
        {
            // A timer may still fire just after a later change has disposed it.
            if (_isDisposed || !ReferenceEquals(_entries.GetValueOrDefault(KeyOf(entry.Trouble)), entry))
                return;
            if (!entry.IsActive)
            {
                _entries.Remove(KeyOf(entry.Trouble));
                logger.ZLogInformation($"mended: {entry.LoggedProblem}");
            }
            else if (entry.Trouble.Problem != entry.LoggedProblem)
            {
                Announce(entry);
            }
        }
    }

    /// <param name="IsActive">False from when it is cleared until the log says so.</param>
    private sealed record Entry(Trouble Trouble, bool IsActive, string LoggedProblem)
    {
        /// <summary>Runs from its last change.</summary>
        public ITimer? Settling { get; set; }
    }
}
