using K2Fast.Client;

namespace K2Fast.Tests.Recipes;

internal sealed class Election(K2Client db, string name)
{
    // Runs the work whenever this candidate leads, and stands again when that ends.
    public async Task StandAsync(string candidate, Func<K2Lock, CancellationToken, Task> lead, CancellationToken stop)
    {
        while (true)
        {
            await using var term = await db.AcquireLockAsync(name, TimeSpan.FromSeconds(15), stop);
            using var ended = CancellationTokenSource.CreateLinkedTokenSource(stop, term.Lost);
            try
            {
                if ((await db.ExecuteAsync(new Batch().IfHeld(term).Put($"{name}/leader", candidate), ended.Token)).Succeeded)
                    await lead(term, ended.Token);
            }
            catch (Exception failure) when (failure is LockLostException || !term.IsHeld)
            {
                // Another candidate may lead by now.
            }
        }
    }

    // Waits until the latest leader is another than the one that the caller knows.
    public async Task<string> NextLeaderAsync(string? known, CancellationToken cancellation)
    {
        while (true)
        {
            var read = await db.ExecuteAsync(new Batch().Get($"{name}/leader"), cancellation);
            if (read[0]?.ToString() is { } leader && leader != known)
                return leader;
            await db.WaitForChangeAsync(KeyRange.Only($"{name}/leader"), read.Timestamp, cancellation);
        }
    }
}
