using System.Diagnostics;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli;

/// <summary>A committed transaction as its client saw it, from its first line being sent to its last reply.</summary>
internal sealed record ObservedTransaction(long Start, long End, List<ShellStep> Steps);

/// <summary>
/// One party to a schedule. It may be sent further lines while it is blocked, and keeps a history of what it commits.
/// </summary>
internal sealed class ScheduledShell(string address, List<ObservedTransaction> history) : IDisposable
{
    private readonly ShellProcess _shell = new(address);
    private readonly Queue<(string Line, long SentAt)> _unanswered = new();
    private ObservedTransaction? _open;

    /// <summary>Whether each <c>commit</c> succeeded.</summary>
    public List<bool> Commits { get; } = [];

    /// <summary>The last timestamp that a reply has named.</summary>
    public Timestamp Latest { get; private set; }

    /// <summary>Gives "ok", an error's code, or "waits" if the line is not answered in time.</summary>
    public async Task<string> PlayAsync(string line, TimeSpan within)
    {
        _unanswered.Enqueue((line, Stopwatch.GetTimestamp()));
        _shell.Send(line);
        return await CatchUpAsync(within);
    }

    public async Task<string> CatchUpAsync(TimeSpan within)
    {
        var outcome = "ok";
        while (_unanswered.Count > 0)
        {
            if (await _shell.ReceiveAsync(within) is not { } reply)
                return "waits";

            var (line, sentAt) = _unanswered.Dequeue();
            Record(new ShellStep(line, reply), sentAt);
            outcome = reply.Outcome;
            Latest = reply.Json.TryGetProperty("ts", out _) ? reply.Timestamp : Latest;
        }

        return outcome;
    }

    public void Dispose() => _shell.Dispose();

    private void Record(ShellStep step, long sentAt)
    {
        switch (step.Line.Split(' ')[0])
        {
            case "begin":
                _open = new ObservedTransaction(sentAt, End: 0, Steps: []);
                break;
            case "commit":
                Commits.Add(step.Reply.Ok);
                if (step.Reply.Ok)
                    history.Add(_open! with { End = step.Reply.ArrivedAt });
                _open = null;
                break;
            case "rollback":
                _open = null;
                break;
            default:
                if (_open is not null)
                    _open.Steps.Add(step);
                else if (step.Reply.Ok)
                    history.Add(new ObservedTransaction(sentAt, step.Reply.ArrivedAt, [step]));
                break;
        }
    }
}
