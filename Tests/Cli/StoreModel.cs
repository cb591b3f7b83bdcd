using System.Collections.Immutable;
using System.Globalization;
using System.Text;
using K2Fast.Cli.Shell;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli;

/// <summary>A line sent to a shell, and what came back.</summary>
internal sealed record ShellStep(string Line, ShellReply Reply)
{
    public override string ToString() => $"`{Line}` gave {Reply}";
}

/// <summary>
/// What a store must answer: a sorted map. Each character stands for one byte, so ordinal order is the store's order.
/// </summary>
internal sealed class StoreModel(ImmutableSortedDictionary<string, string> rows)
{
    public static StoreModel Empty { get; } = new(ImmutableSortedDictionary.Create<string, string>(StringComparer.Ordinal));

    /// <summary>The store after the steps, or null if a reply is not the one that it would have given.</summary>
    public StoreModel? After(IEnumerable<ShellStep> steps) =>
        steps.Aggregate((StoreModel?)this, (store, step) => store?.After(step));

    private StoreModel? After(ShellStep step) => LineParser.Parse(Encoding.UTF8.GetBytes(step.Line)) switch
    {
        _ when !step.Reply.Ok => null,
        Statement.Get get => Answering(get.Key, step.Reply),
        Statement.Put put => new(rows.SetItem(TextOf(put.Key), TextOf(put.Value))),
        Statement.Delete delete => new(rows.Remove(TextOf(delete.Key))),
        Statement.DeleteRange range => new(rows.RemoveRange(Between(range.From, range.To).Select(row => row.Key))),
        Statement.Add add => Adding(TextOf(add.Key), add.Amount).Answering(add.Key, step.Reply),
        Statement.Scan scan =>
            Scan(scan).SequenceEqual(step.Reply.Rows.Select(row => (TextOf(row.Key), TextOf(row.Value)))) ? this : null,
        _ => throw new ArgumentException($"`{step.Line}` neither reads nor writes"),
    };

    private static string TextOf(byte[] bytes) => Encoding.Latin1.GetString(bytes);

    private StoreModel? Answering(byte[] key, ShellReply reply) =>
        rows.GetValueOrDefault(TextOf(key)) == (reply.Value is { } value ? TextOf(value) : null) ? this : null;

    private StoreModel Adding(string key, long amount) =>
        new(rows.SetItem(key, $"{long.Parse(rows.GetValueOrDefault(key, "0"), CultureInfo.InvariantCulture) + amount}"));

    private IEnumerable<(string Key, string Value)> Scan(Statement.Scan scan) =>
        (scan.Reverse ? Between(scan.From, scan.To).Reverse() : Between(scan.From, scan.To)).Take(scan.Limit ?? int.MaxValue);

    private IEnumerable<(string Key, string Value)> Between(byte[] from, byte[] to)
    {
        var (start, end) = (TextOf(from), TextOf(to));
        return rows.Select(row => (row.Key, row.Value))
            .SkipWhile(row => string.CompareOrdinal(row.Key, start) < 0)
            .TakeWhile(row => end.Length == 0 || string.CompareOrdinal(row.Key, end) < 0);
    }
}
