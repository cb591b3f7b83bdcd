using K2Fast.Client;
using Microsoft.Extensions.Caching.Distributed;

namespace K2Fast.Caching;

/// <summary>A distributed cache on K2Fast. Its entries are durable, and go only when they expire or are removed.</summary>
/// <remarks>
/// A value may have up to 17 bytes less than 1 MiB. Each use of an entry with sliding expiry is a write, of its whole value.
/// </remarks>
/// <param name="client">The cache does not dispose it.</param>
/// <param name="keyPrefix">Goes before each key, to keep the cache apart from the store's other data.</param>
/// <param name="time">Tells how far off an absolute expiry is. Null for the system's clock.</param>
public sealed class K2Cache(K2Client client, string keyPrefix = K2Cache.DefaultKeyPrefix, TimeProvider? time = null)
    : IDistributedCache
{
    /// <summary>What goes before each key, unless another prefix is given.</summary>
    public const string DefaultKeyPrefix = "cache/";

    private readonly K2Client _client = client ?? throw new ArgumentNullException(nameof(client));
    private readonly string _keyPrefix = keyPrefix ?? throw new ArgumentNullException(nameof(keyPrefix));
    private readonly TimeProvider _time = time ?? TimeProvider.System;

    /// <inheritdoc/>
    /// <exception cref="InvalidDataException">Something other than the cache wrote that key.</exception>
    public async Task<byte[]?> GetAsync(string key, CancellationToken token = default) =>
        (await UseAsync(key, token).ConfigureAwait(false))?.Span[CacheEntry.HeaderBytes..].ToArray();

    /// <inheritdoc/>
    public Task RefreshAsync(string key, CancellationToken token = default) => UseAsync(key, token);

    /// <inheritdoc/>
    public Task SetAsync(string key, byte[] value, DistributedCacheEntryOptions options, CancellationToken token = default)
    {
        ArgumentNullException.ThrowIfNull(value);
        ArgumentNullException.ThrowIfNull(options);
        var now = _time.GetUtcNow();
        var entry = CacheEntry.Of(options, now);
        return entry.TimeToLiveAt(now) is { } timeToLive
            ? _client.PutAsync(KeyOf(key), entry.Encode(value), timeToLive, token).AsTask()
            : _client.PutAsync(KeyOf(key), entry.Encode(value), token).AsTask();
    }

    /// <inheritdoc/>
    public Task RemoveAsync(string key, CancellationToken token = default) => _client.DeleteAsync(KeyOf(key), token).AsTask();

    /// <inheritdoc/>
    public byte[]? Get(string key) => GetAsync(key).GetAwaiter().GetResult();

    /// <inheritdoc/>
    public void Refresh(string key) => RefreshAsync(key).GetAwaiter().GetResult();

    /// <inheritdoc/>
    public void Set(string key, byte[] value, DistributedCacheEntryOptions options) =>
        SetAsync(key, value, options).GetAwaiter().GetResult();

    /// <inheritdoc/>
    public void Remove(string key) => RemoveAsync(key).GetAwaiter().GetResult();

    private Bytes KeyOf(string key) => _keyPrefix + (key ?? throw new ArgumentNullException(nameof(key)));

    /// <summary>Reads an entry as it is stored, and puts its expiry off if that slides.</summary>
    private async Task<Bytes?> UseAsync(string key, CancellationToken token)
    {
        var storedKey = KeyOf(key);
        if (await _client.GetAsync(storedKey, token).ConfigureAwait(false) is not { } stored)
            return null;
        if (!CacheEntry.TryRead(stored.Span, out var entry))
            throw new InvalidDataException("a key of the cache holds other data: give the cache a key prefix of its own");

        var timeToLive = entry.TimeToLiveAt(_time.GetUtcNow());
        if (timeToLive <= TimeSpan.Zero)
            return null;

        // Another caller may have set the key meanwhile, with another expiry.
        if (entry.Window is not null)
        {
            var refresh = new Batch().IfEqual(storedKey, stored).Expire(storedKey, timeToLive);
            await _client.ExecuteAsync(refresh, token).ConfigureAwait(false);
        }

        return stored;
    }
}
