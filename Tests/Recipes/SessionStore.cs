using System.Security.Cryptography;
using K2Fast.Client;

namespace K2Fast.Tests.Recipes;

internal sealed class SessionStore(K2Client db, TimeSpan idleTime)
{
    public async Task<string> StartAsync(string user)
    {
        var id = RandomNumberGenerator.GetHexString(32);
        await db.PutAsync($"session/{id}", user, idleTime);
        return id;
    }

    // Null if the session has ended. Otherwise its idle time starts again.
    public async Task<string?> UserOfAsync(string id)
    {
        var result = await db.ExecuteAsync(new Batch().Get($"session/{id}").Expire($"session/{id}", idleTime));
        return result[0]?.ToString();
    }

    public async Task EndAsync(string id) => await db.DeleteAsync($"session/{id}");
}
