using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>
/// Everything on one node that needs an operator now. The status, the page, the metrics and the readiness probe read this list,
/// and it writes the log's lines itself, so they cannot disagree. Any thread may use it, and repeating a call changes nothing.
/// </summary>
internal sealed class TroubleList(ILogger logger, TimeProvider? time = null)
{
    /// <summary>A trouble that returns within this time counts as never having ended, so that it cannot flood the log.</summary>
    public static readonly TimeSpan SettleTime = TimeSpan.FromSeconds(3);

    private readonly TimeProvider _time = time ?? TimeProvider.System;
    private readonly Lock _lock = new();
    private readonly Dictionary<(TroubleKind Kind, string Subject), Entry> _entries = [];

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
            var known = _entries.GetValueOrDefault((trouble.Kind, trouble.Subject));
            known?.Settling?.Dispose();
            var since = trouble.Since ?? known?.Trouble.Since ?? _time.GetUtcNow();
            _entries[(trouble.Kind, trouble.Subject)] = new Entry(trouble with { Since = since });
            if (known is null)
                logger.ZLogWarning($"trouble: {trouble.Problem}. To mend it: {trouble.Remedy}");
        }
    }

    /// <summary>Removes a trouble. It allocates nothing if there is none, so a loop may call it at every look.</summary>
    public void Clear(TroubleKind kind, string subject = "")
    {
        lock (_lock)
        {
            if (_entries.TryGetValue((kind, subject), out var entry) && entry.IsActive)
                entry.Settling = _time.CreateTimer(OnSettled, entry, SettleTime, Timeout.InfiniteTimeSpan);
        }
    }

    /// <summary>Makes these the only troubles of their kind, for a caller that works out all of them at once.</summary>
    public void Replace(TroubleKind kind, IReadOnlyCollection<Trouble> troubles)
    {
        lock (_lock)
        {
            foreach (var key in _entries.Keys.Where(key => key.Kind == kind && troubles.All(t => t.Subject != key.Subject)))
                Clear(kind, key.Subject);
            foreach (var trouble in troubles)
                Raise(trouble);
        }
    }

    private void OnSettled(object? state)
    {
        var entry = (Entry)state!;
        var key = (entry.Trouble.Kind, entry.Trouble.Subject);
        lock (_lock)
        {
            entry.Settling!.Dispose();
            if (_entries.GetValueOrDefault(key) == entry && _entries.Remove(key))
                logger.ZLogInformation($"mended: {entry.Trouble.Problem}");
        }
    }

    private sealed class Entry(Trouble trouble)
    {
        public Trouble Trouble => trouble;

        /// <summary>Runs from when the trouble was cleared until the log says so.</summary>
        public ITimer? Settling { get; set; }

        public bool IsActive => Settling is null;
    }
}
