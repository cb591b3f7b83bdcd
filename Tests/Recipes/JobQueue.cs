using K2Fast.Client;

namespace K2Fast.Tests.Recipes;

internal sealed record Job(string Id, string Body, string Receipt);

internal sealed class JobQueue(K2Client db, string name)
{
    private readonly string _jobs = $"{name}/jobs/", _taken = $"{name}/taken/";

    // A version 7 Guid sorts by time.
    public async Task AddAsync(string body) => await db.PutAsync($"{_jobs}{Guid.CreateVersion7()}", body);

    public async Task<Job> TakeAsync(TimeSpan timeout, CancellationToken cancellation)
    {
        while (true)
        {
            var (job, at) = await db.RunAsync(async tx => (await TryTakeAsync(tx, timeout), tx.Timestamp), cancellation);
            if (job is not null)
                return job;

            // This also returns when a mark expires.
            await db.WaitForChangeAsync(KeyRange.Prefix($"{name}/"), at, cancellation);
        }
    }

    // False if the timeout has passed, so that another worker may have the job.
    public async Task<bool> CompleteAsync(Job job)
    {
        var batch = new Batch().IfEqual(_taken + job.Id, job.Receipt).Delete(_taken + job.Id).Delete(_jobs + job.Id);
        return (await db.ExecuteAsync(batch)).Succeeded;
    }

    private async Task<Job?> TryTakeAsync(Transaction tx, TimeSpan timeout)
    {
        // Workers queue for this key, so they do not race for the same job.
        await tx.GetForUpdateAsync($"{name}.turn");
        var taken = await tx.ScanKeysAsync(KeyRange.Prefix(_taken)).ToHashSetAsync();
        await foreach (var (key, body) in tx.ScanAsync(KeyRange.Prefix(_jobs), limit: taken.Count + 1))
        {
            var job = new Job(key.ToString()[_jobs.Length..], body.ToString(), tx.Timestamp.ToString());
            if (taken.Contains(_taken + job.Id))
                continue;
            tx.Put(_taken + job.Id, job.Receipt, timeout);
            return job;
        }

        return null;
    }
}
