using K2Fast.Client;
using K2Fast.Workloads.Tpcc;

namespace K2Fast.Perf.Paper;

/// <summary>A baseline's client. It makes the same round trips as K2's, and like it retries an abort at once.</summary>
internal sealed class BaselineClient(BaselineCluster cluster, Processor machine) : IClient
{
    public Task<T> RunAsync<T>(Func<IWriter, Task<T>> body) => RetryAsync(body, isReadOnly: false);

    public Task<T> ReadAsync<T>(Func<IReader, Task<T>> body) => RetryAsync(body, isReadOnly: true);

    Task IClient.ExecuteAsync(Access[] accesses) => ExecuteAsync(accesses);

    /// <summary>Returns the transaction's timestamp, and its gets of the keys that it had not just put itself.</summary>
    public async Task<(Timestamp Timestamp, Read[] Reads)> ExecuteAsync(Access[] accesses)
    {
        List<Write> writes = [];
        List<Read> gets = [];
        foreach (var (key, value) in accesses)
        {
            if (value is not null)
                writes.Add(new Write(key, value));
            else if (!writes.Exists(write => write.Key == key))
                gets.Add(new Read(key));
        }

        Read[] reads = [.. gets];
        var home = cluster.Route(accesses[0].Key, machine.Region);
        var timestamp = await CallAsync(home, async () =>
        {
            for (var attempt = cluster.NextAttempt(null); ; attempt = cluster.NextAttempt(attempt))
            {
                var coordinator = cluster.Begin(home, attempt);
                if (await (writes.Count == 0 ? coordinator.ReadSnapshotAsync(reads) : coordinator.CommitAsync(writes, reads)))
                    return coordinator.Timestamp;
            }
        });
        return (timestamp, reads);
    }

    public Task SeeAtReplicaAsync(Bytes key)
    {
        var (replica, seen) = (cluster.ShardOf(key).Replica!, new TaskCompletionSource());
        machine.Send(replica, () => replica.Await(key, () => replica.Send(machine, seen.SetResult)));
        return seen.Task;
    }

    private Task<T> CallAsync<T>(BaselineShard home, Func<Task<T>> request)
    {
        var replied = new TaskCompletionSource<T>();
        machine.Send(home, () => home.World.Time.Watch(ReplyAsync()));
        return replied.Task;

        async Task ReplyAsync()
        {
            var reply = await request();
            home.Send(machine, () => replied.SetResult(reply));
        }
    }

    private async Task<T> RetryAsync<T>(Func<TransactionSession, Task<T>> body, bool isReadOnly)
    {
        HashSet<Bytes> hints = [];
        for (var attempt = cluster.NextAttempt(null); ; attempt = cluster.NextAttempt(attempt))
        {
            var session = new TransactionSession(this, cluster, machine, attempt, isReadOnly, hints);
            try
            {
                var result = await body(session);
                if (await session.TryCommitAsync())
                    return result;
            }
            catch (AbortedException)
            {
                // The coordinator has counted it, and rolled back.
            }
            finally
            {
                session.RollBack();
            }

            hints.UnionWith(session.Tried);
        }
    }

    /// <summary>One attempt at an interactive transaction.</summary>
    /// <param name="hints">What earlier attempts tried to write. K2 reserves it; here it is read for update.</param>
    internal sealed class TransactionSession(
        BaselineClient client, BaselineCluster cluster, Processor machine, Attempt attempt, bool isReadOnly, HashSet<Bytes> hints)
        : IWriter
    {
        private List<Write> _unsent = [];
        private BaselineShard? _home;
        private BaselineCoordinator? _coordinator;
        private bool _hasEnded;

        public List<Bytes> Tried { get; } = [];

        /// <summary>Its place in the serial order, once it has committed.</summary>
        public Timestamp Timestamp => _coordinator?.Timestamp ?? default;

        public async ValueTask<Bytes?> GetAsync(Bytes key) => (await GetManyAsync([key]))[0];

        public ValueTask<Bytes?[]> GetManyAsync(Bytes[] keys) => GetForUpdateAsync([], keys);

        public async ValueTask<Bytes?[]> GetForUpdateAsync(Bytes[] keys, params Bytes[] alongside)
        {
            Tried.AddRange(keys);
            Read[] reads =
            [
                .. keys.Select(key => new Read(key) { IsForUpdate = true }),
                .. alongside.Select(key => new Read(key) { IsForUpdate = hints.Contains(key) }),
            ];
            if (reads.Length > 0)
                await StepAsync(reads);
            return Array.ConvertAll(reads, read => read.Value);
        }

        public async ValueTask<IReadOnlyList<KeyValuePair<Bytes, Bytes>>> ScanAsync(KeyRange range, int limit, bool reverse)
        {
            var scan = new Read(range.From) { To = range.To, Limit = limit, IsReverse = reverse };
            await StepAsync([scan]);
            return scan.Rows!;
        }

        public void Put(Bytes key, Bytes value) => Buffer(new Write(key, value));

        public void Delete(Bytes key) => Buffer(new Write(key, null));

        public void Increment(Bytes key, long amount) => throw new NotSupportedException("The baselines have no increments.");

        public Task<bool> TryCommitAsync()
        {
            _hasEnded = true;
            return isReadOnly || (_home is null && _unsent.Count == 0)
                ? Task.FromResult(true)
                : SendAsync([], static (coordinator, writes, reads) => coordinator.CommitAsync(writes, reads));
        }

        public void RollBack()
        {
            if (!_hasEnded && _coordinator is not null)
                machine.Send(_home!, _coordinator.RollBack);
        }

        private void Buffer(Write write)
        {
            _unsent.Add(write);
            Tried.Add(write.Key);
        }

        private async Task StepAsync(Read[] reads)
        {
            _hasEnded = !await SendAsync(reads, isReadOnly
                ? static (coordinator, _, reads) => coordinator.ReadSnapshotAsync(reads)
                : static (coordinator, writes, reads) => coordinator.StepAsync(writes, reads));
            if (_hasEnded)
                throw new AbortedException();
        }

        private Task<bool> SendAsync(Read[] reads, Func<BaselineCoordinator, List<Write>, Read[], Task<bool>> step)
        {
            var writes = _unsent;
            _unsent = [];
            _home ??= cluster.Route(writes is [var first, ..] ? first.Key : reads[0].Key, machine.Region);
            _coordinator ??= cluster.Begin(_home, attempt);
            return client.CallAsync(_home, () => step(_coordinator, writes, reads));
        }
    }

    private sealed class AbortedException : Exception;
}
