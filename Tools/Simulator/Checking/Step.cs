using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <param name="ExpiresAt">Null if the read did not ask for it.</param>
internal readonly record struct Row(string Key, string Value, long? ExpiresAt = null)
{
    public bool IsLiveAt(long time) => time < (ExpiresAt ?? Expiry.NoTime);

    public override string ToString() => $"{Key}={Step.Show(Value, ExpiresAt)}";
}

/// <summary>Holds if the key's value is, or is not, the one given. Null stands for absence.</summary>
internal readonly record struct Condition(string Key, string? Value, bool IsEqual)
{
    public override string ToString() => $"{Key} {(IsEqual ? "is" : "is not")} {Step.Show(Value)}";
}

/// <summary>One thing that a transaction did, with whatever its client saw of it. Keys and values are ASCII.</summary>
internal abstract record Step
{
    private const int ShownCharacters = 16;

    /// <summary>When the client had its result, in the order of the <see cref="History"/>.</summary>
    public long SeenAt { get; init; }

    public static string Show(string? value) =>
        value is null ? "absent" : value.Length > ShownCharacters ? $"\"{value[..ShownCharacters]}\"..." : $"\"{value}\"";

    public static string Show(string? value, long? expiresAt) =>
        expiresAt is null or Expiry.NoTime ? Show(value) : $"{Show(value)} until {expiresAt}";

    public sealed override string ToString() => this switch
    {
        Get get => $"get {get.Key}: {Show(get.Value, get.ExpiresAt)}",
        Scan scan => $"scan [{scan.From}, {scan.To}){(scan.IsReverse ? " in reverse" : "")}"
            + $"{(scan.Limit < int.MaxValue ? $" limit {scan.Limit}" : "")}: [{string.Join(' ', scan.Rows)}]",
        Count count => $"count [{count.From}, {count.To}): {count.Keys}",
        Put { Expiry.Kind: ExpiryKind.Never } put => $"put {put.Key} {Show(put.Value)}",
        Put put => $"put {put.Key} {Show(put.Value)} expiring {put.Expiry.Kind} {put.Expiry.Nanoseconds}",
        Expire expire => $"expire {expire.Key} {expire.Expiry.Kind} {expire.Expiry.Nanoseconds}: {expire.Found}",
        Delete delete => $"delete {delete.Key}",
        DeleteRange range => $"delete [{range.From}, {range.To})",
        Add { Min: null, Max: null } add => $"add {add.Key} {add.Amount}: {add.Sum}",
        Add add => $"add {add.Key} {add.Amount} within [{add.Min}, {add.Max}]: {add.Sum}",
        Increment increment => $"increment {increment.Key} {increment.Amount}",
        Choice choice => $"if [{string.Join(", ", choice.Conditions)}]: {choice.Held} "
            + $"then [{string.Join("; ", choice.Then)}] else [{string.Join("; ", choice.Else)}]",
        _ => GetType().Name,
    };

    /// <summary><paramref name="ExpiresAt"/> is null if it did not ask for that.</summary>
    public sealed record Get(string Key, string? Value, long? ExpiresAt = null) : Step;

    /// <summary>An empty <paramref name="To"/> is the end of the key space.</summary>
    public sealed record Scan(string From, string To, int Limit, bool IsReverse, IReadOnlyList<Row> Rows) : Step;

    public sealed record Count(string From, string To, long Keys) : Step;

    /// <summary>A step that may write one key.</summary>
    public abstract record Write(string Key) : Step;

    public sealed record Put(string Key, string Value, Expiry Expiry = default) : Write(Key);

    /// <summary><paramref name="Found"/> is null if nobody saw whether the key was there.</summary>
    public sealed record Expire(string Key, Expiry Expiry, bool? Found) : Write(Key);

    public sealed record Delete(string Key) : Write(Key);

    public sealed record DeleteRange(string From, string To) : Step;

    /// <summary>The sum is null if nobody saw it.</summary>
    public sealed record Add(string Key, long Amount, long? Sum, long? Min = null, long? Max = null) : Write(Key);

    public sealed record Increment(string Key, long Amount) : Write(Key);

    /// <summary>A batch. <paramref name="Held"/> is null if nobody saw which way it went.</summary>
    public sealed record Choice(
        IReadOnlyList<Condition> Conditions, bool? Held, IReadOnlyList<Step> Then, IReadOnlyList<Step> Else) : Step;
}
