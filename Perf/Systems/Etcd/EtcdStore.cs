using Etcdserverpb;
using Google.Protobuf;
using Grpc.Core;
using Grpc.Net.Client;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The workloads as etcd's transactions, over gRPC connections that all callers share.</summary>
internal sealed class EtcdStore : IStore, IScanner, IWatchable
{
    private readonly GrpcChannel _channel;
    private readonly KV.KVClient _etcd;

    public EtcdStore(string url)
    {
        var handler = new SocketsHttpHandler { UseProxy = false, EnableMultipleHttp2Connections = true };

        // A watch that has fallen behind sends many megabytes at once, and flow control must not be what holds it back.
        handler.InitialHttp2StreamWindowSize = 16 * 1024 * 1024;
        _channel = GrpcChannel.ForAddress(
            url, new GrpcChannelOptions { HttpHandler = handler, DisposeHttpClient = true, MaxReceiveMessageSize = null });
        _etcd = new KV.KVClient(_channel);
    }

    public async Task LoadAsync(Workload workload, CancellationToken cancellation)
    {
        foreach (var page in workload.FirstRows().Chunk(workload.KeysPerPage))
        {
            var puts = new TxnRequest { Success = { page.Select(row => Put(row.Key.Memory, row.Value.Memory)) } };
            await _etcd.TxnAsync(puts, cancellationToken: cancellation);
        }
    }

    public async Task<byte[]?[]> ReadAsync(KeySet keys, int[] numbers, CancellationToken cancellation)
    {
        var gets = new TxnRequest { Success = { numbers.Select(key => Get(keys[key])) } };
        var reply = await _etcd.TxnAsync(gets, cancellationToken: cancellation);
        return [.. reply.Responses.Select(each => each.ResponseRange.Kvs.SingleOrDefault()?.Value.ToByteArray())];
    }

    public async Task RunAsync(Request request, Turns turns)
    {
        while (await turns.NextAsync())
        {
            request.Next();
            var transaction = new TxnRequest();
            for (var i = 0; i < request.Count; i++)
            {
                if (!request.IsPut(i))
                    transaction.Success.Add(Get(request.Key(i)));
                else if (!IsOverwritten(request, i))
                    transaction.Success.Add(Put(request.Key(i), request.Value(i)));
            }

            // A lone operation is a transaction already.
            if (transaction.Success is [{ RequestRange: { } get }])
                await _etcd.RangeAsync(get);
            else if (transaction.Success is [{ RequestPut: { } put }])
                await _etcd.PutAsync(put);
            else
                await _etcd.TxnAsync(transaction);
        }
    }

    public async Task RunAsync(Transfer transfer, Turns turns)
    {
        while (await turns.NextAsync())
        {
            transfer.Next();
            RequestOp[] gets = [Get(transfer.From), Get(transfer.To)];
            var reply = await _etcd.TxnAsync(new TxnRequest { Success = { gets } });
            do
            {
                // An attempt that fails reads the accounts again in the same trip.
                var (from, to) = (reply.Responses[0].ResponseRange.Kvs[0], reply.Responses[1].ResponseRange.Kvs[0]);
                var (debited, credited) = (transfer.Debit(from.Value.Span), transfer.Credit(to.Value.Span));
                reply = await _etcd.TxnAsync(new TxnRequest
                {
                    Compare = { Unchanged(from), Unchanged(to) },
                    Success = { Put(transfer.From, debited), Put(transfer.To, credited) },
                    Failure = { gets },
                });
                turns.Conflicts += reply.Succeeded ? 0 : 1;
            }
            while (!reply.Succeeded);
        }
    }

    public async Task RunAsync(Scan scan, Turns turns)
    {
        while (await turns.NextAsync())
        {
            scan.Next();
            var range = Get(scan.From).RequestRange;
            range.RangeEnd = Wrap(scan.To);
            scan.Check((await _etcd.RangeAsync(range)).Kvs.Count);
        }
    }

    public async ValueTask PutAsync(KeySet keys, int first, int count, ReadOnlyMemory<byte> value)
    {
        var puts = Enumerable.Range(first, count).Select(key => Put(keys[key], value));
        if (count == 1)
            await _etcd.PutAsync(puts.Single().RequestPut);
        else
            await _etcd.TxnAsync(new TxnRequest { Success = { puts } });
    }

    public async Task WatchAsync(Action opened, Action<ReadOnlyMemory<byte>> changed, CancellationToken cancellation)
    {
        // A range from a zero byte to a zero byte stands for all keys.
        var all = new WatchCreateRequest { Key = ByteString.CopyFrom(0), RangeEnd = ByteString.CopyFrom(0) };
        using var watch = new Watch.WatchClient(_channel).Watch(cancellationToken: cancellation);
        await watch.RequestStream.WriteAsync(new WatchRequest { CreateRequest = all }, cancellation);
        await foreach (var response in watch.ResponseStream.ReadAllAsync(cancellation))
        {
            if (response.Canceled)
                throw new BenchmarkException($"etcd ended the watch: {response.CancelReason}");
            if (response.Created)
                opened();
            foreach (var change in response.Events)
                changed(change.Kv.Value.Memory);
        }
    }

    public ValueTask DisposeAsync()
    {
        _channel.Dispose();
        return ValueTask.CompletedTask;
    }

    /// <summary>etcd refuses a transaction that puts one key twice.</summary>
    private static bool IsOverwritten(Request request, int put) => Enumerable.Range(put + 1, request.Count - put - 1)
        .Any(later => request.IsPut(later) && request.Key(later).Span.SequenceEqual(request.Key(put).Span));

    /// <summary>With one member, a read that skips the quorum sees every acknowledged write all the same.</summary>
    private static RequestOp Get(ReadOnlyMemory<byte> key) =>
        new() { RequestRange = new() { Key = Wrap(key), Serializable = true } };

    private static RequestOp Put(ReadOnlyMemory<byte> key, ReadOnlyMemory<byte> value) =>
        new() { RequestPut = new() { Key = Wrap(key), Value = Wrap(value) } };

    private static ByteString Wrap(ReadOnlyMemory<byte> bytes) => UnsafeByteOperations.UnsafeWrap(bytes);

    private static Compare Unchanged(Mvccpb.KeyValue read) => new()
    {
        Key = read.Key,
        Target = Compare.Types.CompareTarget.Mod,
        Result = Compare.Types.CompareResult.Equal,
        ModRevision = read.ModRevision,
    };
}
