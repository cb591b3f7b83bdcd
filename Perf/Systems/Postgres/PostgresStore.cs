using K2Fast.Workloads;
using Npgsql;
using NpgsqlTypes;

namespace K2Fast.Perf;

/// <summary>The workloads as prepared batches. A batch is one round trip and, unless it says BEGIN, one transaction.</summary>
internal sealed class PostgresStore(NpgsqlDataSource connections) : IStore, IScanner
{
    private const string Select = "SELECT value FROM pairs WHERE key = $1";
    private const string Update = "UPDATE pairs SET value = $2 WHERE key = $1";
    private const string SelectRange = "SELECT key, value FROM pairs WHERE key >= $1 AND key < $2 ORDER BY key";

    public NpgsqlDataSource Connections => connections;

    public async Task LoadAsync(Workload workload, CancellationToken cancellation)
    {
        await using var connection = await connections.OpenConnectionAsync(cancellation);

        // Room in each page lets an update leave the index alone.
        await ExecuteAsync(
            connection, "CREATE TABLE IF NOT EXISTS pairs (key bytea PRIMARY KEY, value bytea) WITH (fillfactor = 80)");
        await ExecuteAsync(connection, "TRUNCATE pairs");

        // The values do not compress, so trying would only cost time.
        await ExecuteAsync(connection, "ALTER TABLE pairs ALTER value SET STORAGE EXTERNAL");
        await using (var copy = await connection.BeginBinaryImportAsync("COPY pairs FROM STDIN (FORMAT BINARY)", cancellation))
        {
            var space = new byte[workload.ValueLength];
            for (var key = 0; key < workload.Keys.Count; key++)
            {
                await copy.StartRowAsync(cancellation);
                await copy.WriteAsync(workload.Keys[key], NpgsqlDbType.Bytea, cancellation);
                await copy.WriteAsync(workload.FirstValue(key, space), NpgsqlDbType.Bytea, cancellation);
            }

            await copy.CompleteAsync(cancellation);
        }

        await ExecuteAsync(connection, "VACUUM ANALYZE pairs");
    }

    public async Task<byte[]?[]> ReadAsync(KeySet keys, int[] numbers, CancellationToken cancellation)
    {
        await using var command = connections.CreateCommand(
            "SELECT (SELECT value FROM pairs WHERE key = wanted) FROM unnest($1) WITH ORDINALITY AS t (wanted, n) ORDER BY n");
        var wanted = Array.ConvertAll(numbers, key => keys[key].ToArray());
        command.Parameters.Add(new NpgsqlParameter<byte[][]> { TypedValue = wanted });
        await using var rows = await command.ExecuteReaderAsync(cancellation);
        var values = new List<byte[]?>();
        while (await rows.ReadAsync(cancellation))
            values.Add(rows[0] as byte[]);
        return [.. values];
    }

    public async Task RunAsync(Request request, Turns turns)
    {
        await using var connection = await connections.OpenConnectionAsync();

        // One batch for each pattern of gets and puts, with a bit set for each put.
        var batches = new NpgsqlBatch[1 << request.Count];
        var order = Enumerable.Range(0, request.Count).ToArray();
        for (var puts = 0; puts < batches.Length; puts++)
            batches[puts] = await PrepareAsync(connection, [.. order.Select(i => ((puts >> i) & 1) == 1 ? Update : Select)]);

        // Rows are locked in key order, so that no two transactions deadlock.
        Comparison<int> byKey = (a, b) =>
            request.Key(a).Span.SequenceCompareTo(request.Key(b).Span) is var sign and not 0 ? sign : a - b;
        while (await turns.NextAsync())
        {
            request.Next();
            Array.Sort(order, byKey);
            var puts = 0;
            for (var i = 0; i < order.Length; i++)
                puts |= request.IsPut(order[i]) ? 1 << i : 0;
            for (var i = 0; i < order.Length; i++)
                Bind(batches[puts].BatchCommands[i], request.Key(order[i]), request.Value(order[i]));

            while (!await TryExecuteAsync(batches[puts]))
                turns.Conflicts++;
        }
    }

    public async Task RunAsync(Transfer transfer, Turns turns)
    {
        await using var connection = await connections.OpenConnectionAsync();
        await using var read = await PrepareAsync(connection, "BEGIN", Select, Select);
        await using var write = await PrepareAsync(connection, Update, Update, "COMMIT");
        while (await turns.NextAsync())
        {
            transfer.Next();
            while (!await TryTransferAsync(transfer, read, write))
            {
                turns.Conflicts++;
                await ExecuteAsync(connection, "ROLLBACK");
            }
        }
    }

    public async Task RunAsync(Scan scan, Turns turns)
    {
        await using var connection = await connections.OpenConnectionAsync();
        await using var select = await PrepareAsync(connection, SelectRange);
        while (await turns.NextAsync())
        {
            scan.Next();
            Bind(select.BatchCommands[0], scan.From, scan.To);
            await using var rows = await select.ExecuteReaderAsync();
            var count = 0;
            while (await rows.ReadAsync())
                count++;
            scan.Check(count);
        }
    }

    public ValueTask DisposeAsync() => ValueTask.CompletedTask;

    private static async Task<bool> TryTransferAsync(Transfer transfer, NpgsqlBatch read, NpgsqlBatch write)
    {
        // Rows are locked in key order, so that no two transfers deadlock.
        var debit = transfer.From.Span.SequenceCompareTo(transfer.To.Span) < 0 ? 0 : 1;
        Bind(read.BatchCommands[1], transfer.From);
        Bind(read.BatchCommands[2], transfer.To);
        try
        {
            await using var rows = await read.ExecuteReaderAsync();
            Bind(write.BatchCommands[debit], transfer.From, transfer.Debit(await rows.ReadAsync() ? (byte[])rows[0] : []));
            await rows.NextResultAsync();
            Bind(write.BatchCommands[1 - debit], transfer.To, transfer.Credit(await rows.ReadAsync() ? (byte[])rows[0] : []));
        }
        catch (PostgresException failure) when (IsConflict(failure))
        {
            return false;
        }

        return await TryExecuteAsync(write);
    }

    private static async Task<bool> TryExecuteAsync(NpgsqlBatch batch)
    {
        try
        {
            await batch.ExecuteNonQueryAsync();
            return true;
        }
        catch (PostgresException failure) when (IsConflict(failure))
        {
            return false;
        }
    }

    public static bool IsConflict(PostgresException failure) =>
        failure.SqlState is PostgresErrorCodes.SerializationFailure or PostgresErrorCodes.DeadlockDetected;

    private static async Task<NpgsqlBatch> PrepareAsync(NpgsqlConnection connection, params string[] statements)
    {
        var batch = new NpgsqlBatch(connection);
        foreach (var statement in statements)
        {
            var command = new NpgsqlBatchCommand(statement);
            for (var i = 0; i < statement.AsSpan().Count('$'); i++)
                command.Parameters.Add(new NpgsqlParameter<ReadOnlyMemory<byte>> { NpgsqlDbType = NpgsqlDbType.Bytea });
            batch.BatchCommands.Add(command);
        }

        await batch.PrepareAsync();
        return batch;
    }

    private static void Bind(NpgsqlBatchCommand command, ReadOnlyMemory<byte> key, ReadOnlyMemory<byte> value = default)
    {
        for (var i = 0; i < command.Parameters.Count; i++)
            ((NpgsqlParameter<ReadOnlyMemory<byte>>)command.Parameters[i]).TypedValue = i == 0 ? key : value;
    }

    public static async Task ExecuteAsync(NpgsqlConnection connection, string statement)
    {
        await using var command = new NpgsqlCommand(statement, connection);
        await command.ExecuteNonQueryAsync();
    }
}
