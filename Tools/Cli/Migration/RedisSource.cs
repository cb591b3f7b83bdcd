using System.Runtime.CompilerServices;
using K2Fast.Client;
using K2Fast.Protocol;
using StackExchange.Redis;

namespace K2Fast.Cli.Migration;

/// <summary>Reads one database of a Redis with SCAN. A page takes three pipelines: types, lengths, then values.</summary>
internal sealed class RedisSource(RedisConnection redis, RedisLayout layout, SourceUrl url, KeyRange range, StoreClock clock)
    : ISourceStore
{
    private const int PageKeys = 1_000;
    private const int BytesFetchedAtOnce = 8 * 1024 * 1024;
    private const string EndOfScan = "0";

    /// <summary>What PTTL gives for a key that never expires. One that is absent gives less.</summary>
    private const long NoTimeToLive = -1;

    private readonly IDatabase _keys = redis.Client.GetDatabase(url.Database);

    public long? ExpectedKeys =>
        range == KeyRange.All ? layout.Databases.Where(each => each.Number == url.Database).Sum(each => each.Keys) : null;

    public IReadOnlyList<(int Number, long Keys)> OtherDatabases { get; } =
        [.. layout.Databases.Where(each => each.Number != url.Database)];

    public static async Task<ISourceStore> OpenAsync(
        SourceUrl url, SourceTls? tls, KeyRange range, StoreClock clock, TimeSpan timeout, CancellationToken cancellation)
    {
        var redis = await RedisConnection.OpenAsync(url, tls, timeout, cancellation);
        try
        {
            var layout = await redis.AwaitAsync(RedisLayout.ReadAsync(redis.Client, url), cancellation);
            return new RedisSource(redis, layout, url, range, clock);
        }
        catch
        {
            redis.Dispose();
            throw;
        }
    }

    public async IAsyncEnumerable<SourceKey> ReadAsync([EnumeratorCancellation] CancellationToken cancellation)
    {
        foreach (var server in layout.Servers)
        {
            var cursor = EndOfScan;
            do
            {
                (cursor, var keys) = await redis.AwaitAsync(ScanAsync(server, cursor), cancellation);
                var sized = await redis.AwaitAsync(Task.WhenAll(keys.Select(SizeUpAsync)), cancellation);
                foreach (var group in GroupsThatFit(sized))
                {
                    foreach (var key in await redis.AwaitAsync(Task.WhenAll(group.Select(FetchAsync)), cancellation))
                        yield return key;
                }
            }
            while (cursor != EndOfScan);
        }

        if ((await redis.AwaitAsync(RedisLayout.ReadAsync(redis.Client, url), cancellation)).Signature != layout.Signature)
            throw url.Fault(ErrorCode.Unavailable, "has restarted, failed over or moved slots, so keys may have been missed");
    }

    public void Dispose() => redis.Dispose();

    private static IEnumerable<List<SizedKey>> GroupsThatFit(SizedKey[] keys)
    {
        var (group, bytes) = (new List<SizedKey>(), 0L);
        foreach (var key in keys)
        {
            group.Add(key);
            if ((bytes += key.ValueBytes) >= BytesFetchedAtOnce)
            {
                yield return group;
                (group, bytes) = ([], 0);
            }
        }

        yield return group;
    }

    /// <summary>The string that was listed has given way to a key of another type.</summary>
    private static bool IsReplaced(RedisServerException refusal) =>
        refusal.Message.StartsWith("WRONGTYPE", StringComparison.Ordinal);

    private async Task<(string Cursor, IEnumerable<byte[]> Keys)> ScanAsync(IServer server, string cursor)
    {
        var reply = await server.ExecuteAsync(url.Database, "SCAN", [cursor, "COUNT", PageKeys]);
        return ((string)reply[0]!, ((byte[][])reply[1]!).Where(key => Keys.IsInRange(key, range.From.Span, range.To.Span)));
    }

    /// <summary>A value can have 512 MiB, so none is fetched until its length is known.</summary>
    private async Task<SizedKey> SizeUpAsync(byte[] key)
    {
        try
        {
            var type = (string)(await _keys.ExecuteAsync("TYPE", (RedisKey)key))!;
            if (type != "string")
                return new SizedKey(key, 0, type == "none" ? SkipCause.Gone : SkipCause.OfType(type));

            var length = await _keys.StringLengthAsync(key);
            return SkipCause.OfSizes(key.Length, length) is { } cause ? new(key, 0, cause) : new(key, length, Skipped: null);
        }
        catch (RedisServerException refusal) when (IsReplaced(refusal))
        {
            return new SizedKey(key, 0, SkipCause.Gone);
        }
    }

    private async Task<SourceKey> FetchAsync(SizedKey sized)
    {
        var key = sized.Key;
        if (sized.Skipped is { } cause)
            return SourceKey.Skip(key, cause);

        try
        {
            var (getting, timing) = (_keys.StringGetAsync(key), _keys.ExecuteAsync("PTTL", (RedisKey)key));
            return ((byte[]?)await getting, (long)await timing) switch
            {
                (null, _) or (_, < NoTimeToLive) => SourceKey.Skip(key, SkipCause.Gone),
                (var value, NoTimeToLive) => SourceKey.Found(key, value, Expiry.NoTime),
                var (value, left) => SourceKey.Found(key, value, clock.After(left, Duration.Millisecond)),
            };
        }
        catch (RedisServerException refusal) when (IsReplaced(refusal))
        {
            return SourceKey.Skip(key, SkipCause.Gone);
        }
    }

    private readonly record struct SizedKey(byte[] Key, long ValueBytes, SkipCause? Skipped);
}
