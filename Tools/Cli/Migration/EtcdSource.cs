using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using Etcdserverpb;
using Google.Protobuf;
using Grpc.Core;
using Grpc.Net.Client;
using K2Fast.Client;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Server;
using Lease = Etcdserverpb.Lease;

namespace K2Fast.Cli.Migration;

/// <summary>Reads a range of etcd's keys page by page, all at one revision.</summary>
internal sealed class EtcdSource : ISourceStore
{
    /// <summary>So many values of the largest size that etcd takes by default still fit in a reply.</summary>
    private const int FirstPageKeys = 16;

    /// <summary>etcd walks the index of all the keys that are left for each page, so small pages would take very long.</summary>
    private const int MostPageKeys = 8_192;

    private const int PageBytes = 8 * 1024 * 1024;
    private const int LeasesAskedAtOnce = 32;

    /// <summary>The lowest key that etcd allows. As the end of a range, it means that there is none.</summary>
    private static readonly ByteString Zero = ByteString.CopyFrom(0);

    private readonly SourceUrl _url;
    private readonly EtcdEndpoints _etcd;
    private readonly StoreClock _clock;
    private readonly TimeSpan _timeout;
    private readonly ByteString _start;
    private readonly ByteString _end;

    private EtcdSource(SourceUrl url, SourceTls? tls, KeyRange range, StoreClock clock, TimeSpan timeout)
    {
        (_url, _clock, _timeout) = (url, clock, timeout);
        (_start, _end) = (BoundOf(range.From), BoundOf(range.To));
        _etcd = new EtcdEndpoints(
            [new Uri($"{(tls is null ? "http" : "https")}://{url.Address}")],
            tls is null ? null : () => tls.NewOptions(host: null),
            url is { User: { } user, Password: { } password } ? new EtcdLogin(user, () => password) : null);
    }

    public long? ExpectedKeys { get; private set; }

    public long? Revision { get; private set; }

    public static async Task<ISourceStore> OpenAsync(
        SourceUrl url, SourceTls? tls, KeyRange range, StoreClock clock, TimeSpan timeout, CancellationToken cancellation)
    {
        var source = new EtcdSource(url, tls, range, clock, timeout);
        try
        {
            var all = new RangeRequest { Key = source._start, RangeEnd = source._end, CountOnly = true };
            var counted = await source.CallAsync(
                (channel, options) => new KV.KVClient(channel).RangeAsync(all, options).ResponseAsync, cancellation);

            // No key is below the lowest, but etcd would take that end for none at all.
            (source.ExpectedKeys, source.Revision) = (range.To.Span is [0] ? 0 : counted.Count, counted.Header.Revision);
            return source;
        }
        catch
        {
            source.Dispose();
            throw;
        }
    }

    public async IAsyncEnumerable<SourceKey> ReadAsync([EnumeratorCancellation] CancellationToken cancellation)
    {
        var request = new RangeRequest { Key = _start, RangeEnd = _end, Revision = Revision!.Value, Limit = FirstPageKeys };
        for (var hasMore = ExpectedKeys > 0; hasMore;)
        {
            // A page can be limited only by its number of keys. If even one is too much, just that key's name is fetched.
            if (await TryReadAsync(request, cancellation) is not { } page)
            {
                (request.Limit, request.KeysOnly) = (request.Limit > FirstPageKeys ? FirstPageKeys : 1, request.Limit == 1);
                continue;
            }

            var expiryTimes = await ExpiryTimesAsync(page, cancellation);
            foreach (var pair in page.Kvs)
            {
                var key = pair.Key.ToByteArray();
                yield return request.KeysOnly ? SourceKey.Skip(key, SkipCause.ValueTooLarge)
                    : expiryTimes.TryGetValue(pair.Lease, out var time) ? SourceKey.Found(key, pair.Value.ToByteArray(), time)
                    : SourceKey.Skip(key, SkipCause.Gone);
            }

            if (hasMore = page.More)
            {
                var keysThatFit = (long)PageBytes * page.Kvs.Count / page.CalculateSize();
                request.Limit = Math.Clamp(keysThatFit, 1, Math.Min(2 * request.Limit, MostPageKeys));
                (request.Key, request.KeysOnly) = (ByteString.CopyFrom([.. page.Kvs[^1].Key.Span, 0]), false);
            }
        }
    }

    public void Dispose() => _etcd.Dispose();

    private static ByteString BoundOf(Bytes bound) => bound.Length == 0 ? Zero : ByteString.CopyFrom(bound.Span);

    /// <summary>Null if the page is larger than a reply may be.</summary>
    private Task<RangeResponse?> TryReadAsync(RangeRequest request, CancellationToken cancellation) => CallAsync<RangeResponse?>(
        async (channel, options) =>
        {
            try
            {
                return await new KV.KVClient(channel).RangeAsync(request, options);
            }
            catch (RpcException failure) when (!request.KeysOnly && Says(failure, StatusCode.ResourceExhausted, "max"))
            {
                return null;
            }
            catch (RpcException failure) when (Says(failure, StatusCode.OutOfRange, "compacted"))
            {
                throw _url.Fault(
                    ErrorCode.Expired,
                    $"has compacted revision {Revision}, which was being read; pause compaction, or import a --prefix at a time");
            }

            static bool Says(RpcException failure, StatusCode code, string word) =>
                failure.StatusCode == code && failure.Status.Detail.Contains(word, StringComparison.Ordinal);
        },
        cancellation);

    /// <summary>By lease, where 0 is none. Leases have no revisions, so one that has ended since is missing.</summary>
    private async Task<IReadOnlyDictionary<long, long>> ExpiryTimesAsync(RangeResponse page, CancellationToken cancellation)
    {
        var times = new ConcurrentDictionary<long, long> { [0] = Expiry.NoTime };
        var leases = page.Kvs.Select(pair => pair.Lease).Where(lease => lease != 0).Distinct();
        var limits = new ParallelOptions { MaxDegreeOfParallelism = LeasesAskedAtOnce, CancellationToken = cancellation };
        await Parallel.ForEachAsync(leases, limits, async (lease, stopping) =>
        {
            var request = new LeaseTimeToLiveRequest { ID = lease };
            var left = await CallAsync(
                (channel, options) => new Lease.LeaseClient(channel).LeaseTimeToLiveAsync(request, options).ResponseAsync,
                stopping);

            // etcd rounds down to whole seconds, and a key should not expire sooner here than there.
            if (left.TTL >= 0)
                times[lease] = _clock.After(left.TTL + 1, Duration.Second);
        });
        return times;
    }

    private async Task<T> CallAsync<T>(Func<GrpcChannel, CallOptions, Task<T>> call, CancellationToken cancellation)
    {
        try
        {
            return await _etcd.CallAsync(call, _timeout, cancellation);
        }
        catch (EtcdException failure)
        {
            // The message begins with the address, which a fault gives too.
            var reason = failure.Message.Split(": ", 2) is [_, var rest] ? rest : "it timed out";
            throw failure.Fault switch
            {
                EtcdFault.Denied when _url.User is null =>
                    _url.Fault(ErrorCode.Denied, "wants a user who may read these keys; set ETCDCTL_USER=USER:PASSWORD", reason),
                EtcdFault.Denied => _url.Fault(
                    ErrorCode.Denied, "refuses; check the login, and give --prefix if the user may read only some keys", reason),
                EtcdFault.Untrusted => _url.Untrusted(reason),
                _ when Revision is null => _url.Unreadable(reason),
                _ => _url.Fault(ErrorCode.Unavailable, "has stopped answering", reason),
            };
        }
    }
}
