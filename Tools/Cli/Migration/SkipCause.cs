using K2Fast.Protocol;

namespace K2Fast.Cli.Migration;

/// <summary>Why a key is not copied.</summary>
/// <param name="Name">For JSON.</param>
/// <param name="Words">For people, after a number of keys.</param>
internal sealed record SkipCause(string Name, string Words)
{
    public static SkipCause EmptyKey { get; } = new("empty_key", "with an empty name");

    public static SkipCause KeyTooLarge { get; } = new("key_too_large", $"with a name over {Limits.KeyBytes >> 10} KiB");

    public static SkipCause ValueTooLarge { get; } = new("value_too_large", $"with a value over {Limits.ValueBytes >> 20} MiB");

    public static SkipCause Gone { get; } = new("gone", "that expired or vanished meanwhile");

    /// <param name="type">As Redis names it.</param>
    public static SkipCause OfType(string type) => new($"type_{type}", $"of type {type}");

    /// <summary>Null if the store can hold such a key.</summary>
    public static SkipCause? OfSizes(int keyBytes, long valueBytes) =>
        keyBytes == 0 ? EmptyKey
        : keyBytes > Limits.KeyBytes ? KeyTooLarge
        : valueBytes > Limits.ValueBytes ? ValueTooLarge
        : null;
}
