using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Each workload on each system, at that system's best settings, in interleaved rounds.</summary>
/// <param name="concurrency">Settings for every system, in place of the search.</param>
internal sealed class PeersBenchmark(Disk disk, Schedule schedule, Concurrency? concurrency, Report report)
{
    public async Task RunAsync(IEnumerable<string> systems, IEnumerable<string> workloads, CancellationToken cancellation)
    {
        var servers = new List<BenchedServer>();
        try
        {
            foreach (var system in systems)
            {
                var server = BenchedServer.Kinds[system](disk);
                servers.Add(server);
                await server.StartAsync(cancellation);
                Report.Progress($"{system}: process {server.Process.Id} on {server.Endpoint}, data in {server.Folder}");
                server.Pause();
            }

            var keys = new KeySet(KeySet.StandardPrefix, KeySet.StandardCount);
            foreach (var workload in workloads)
                await CompareAsync(servers, Workload.Named(workload, keys), cancellation);
        }
        finally
        {
            await Task.WhenAll(servers.Select(server => server.DisposeAsync().AsTask()));
        }
    }

    private async Task CompareAsync(List<BenchedServer> servers, Workload workload, CancellationToken cancellation)
    {
        var entrants = new List<Entrant>();
        foreach (var server in servers)
        {
            entrants.Add(new Entrant(server, workload, disk, schedule, cancellation));
            await entrants[^1].PrepareAsync(CandidatesOf(server, workload.Name));
        }

        foreach (var entrant in schedule.InTurns(entrants))
            await entrant.RunRoundAsync();

        var rows = new List<Row>();
        var redis = entrants.Find(entrant => entrant.System == RedisServer.Kind);
        foreach (var entrant in entrants)
            rows.Add(await entrant.FinishAsync(redis, report));
        report.Print(rows);
    }

    private IReadOnlyList<Concurrency> CandidatesOf(BenchedServer server, string workload)
    {
        if (workload == Workload.SingleCommit)
            return [new Concurrency(1)];

        var candidates = server.Candidates(workload);
        if (concurrency is not { } given)
            return candidates;

        // A driver that does not pipeline by hand gets as many transactions in flight from more callers.
        return [candidates.Any(each => each.Depth > 1) ? given : new Concurrency(given.InFlight)];
    }
}
