using System.Net;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The workloads in Redis's protocol, with a connection for each caller.</summary>
internal sealed class RespStore(IPEndPoint endpoint) : IStore
{
    public async Task LoadAsync(Workload workload, CancellationToken cancellation)
    {
        using var connection = new RespConnection(endpoint);
        var space = new byte[workload.ValueLength];
        foreach (var page in workload.Keys.Pages(workload.KeysPerPage))
        {
            cancellation.ThrowIfCancellationRequested();
            connection.Command("MSET"u8, 2 * page.Length);
            foreach (var key in page)
                connection.Argument(workload.Keys[key].Span).Argument(workload.FirstValue(key, space).Span);
            await connection.Send();
        }
    }

    public async Task<byte[]?[]> ReadAsync(KeySet keys, int[] numbers, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        using var connection = new RespConnection(endpoint);
        connection.Command("MGET"u8, numbers.Length);
        foreach (var key in numbers)
            connection.Argument(keys[key].Span);
        await connection.Send();

        var values = new byte[]?[connection.ReadArrayLength()];
        for (var i = 0; i < values.Length; i++)
            values[i] = connection.TryReadValue(out var value) ? value.ToArray() : null;
        return values;
    }

    public async Task RunAsync(Request request, Turns turns)
    {
        using var connection = new RespConnection(endpoint);
        while (await turns.NextAsync())
        {
            for (var i = 0; i < turns.Depth; i++)
            {
                request.Next();
                Write(request, connection);
            }

            await connection.Send();
        }
    }

    public async Task RunAsync(Transfer transfer, Turns turns)
    {
        using var connection = new RespConnection(endpoint);
        while (await turns.NextAsync())
        {
            transfer.Next();
            while (true)
            {
                connection.Command("WATCH"u8, 2).Argument(transfer.From.Span).Argument(transfer.To.Span);
                await connection.Command("MGET"u8, 2).Argument(transfer.From.Span).Argument(transfer.To.Span).Send();
                connection.SkipStatuses(1);
                connection.ReadArrayLength();
                var from = transfer.Debit(connection.ReadValue().Span);
                var to = transfer.Credit(connection.ReadValue().Span);

                connection.Command("MULTI"u8, 0);
                connection.Command("MSET"u8, 4)
                    .Argument(transfer.From.Span).Argument(from.Span)
                    .Argument(transfer.To.Span).Argument(to.Span);
                await connection.Command("EXEC"u8, 0).Send();
                connection.SkipStatuses(2);
                if (connection.ReadArrayLength() != RespConnection.Null)
                    break;
                turns.Conflicts++;
            }
        }
    }

    public ValueTask DisposeAsync() => ValueTask.CompletedTask;

    private static void Write(Request request, RespConnection connection)
    {
        // A lone command is a transaction already.
        if (request.Count > 1)
            connection.Command("MULTI"u8, 0);

        for (var i = 0; i < request.Count; i++)
        {
            if (request.IsPut(i))
                connection.Command("SET"u8, 2).Argument(request.Key(i).Span).Argument(request.Value(i).Span);
            else
                connection.Command("GET"u8, 1).Argument(request.Key(i).Span);
        }

        if (request.Count > 1)
            connection.Command("EXEC"u8, 0);
    }
}
