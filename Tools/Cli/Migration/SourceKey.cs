using K2Fast.Protocol;

namespace K2Fast.Cli.Migration;

/// <summary>A key that a source has listed: with its value, or else with the reason why it is not copied.</summary>
/// <param name="ExpiresAt">Nanoseconds since 1970, or <see cref="Expiry.NoTime"/>.</param>
internal readonly record struct SourceKey(byte[] Key, byte[] Value, long ExpiresAt, SkipCause? Skipped)
{
    public static SourceKey Found(byte[] key, byte[] value, long expiresAt) =>
        SkipCause.OfSizes(key.Length, value.Length) is { } cause ? Skip(key, cause) : new(key, value, expiresAt, Skipped: null);

    public static SourceKey Skip(byte[] key, SkipCause cause) => new(key, [], Expiry.NoTime, cause);
}
