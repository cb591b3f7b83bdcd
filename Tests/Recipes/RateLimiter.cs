using System.Globalization;
using K2Fast.Client;

namespace K2Fast.Tests.Recipes;

internal sealed class RateLimiter(K2Client db, int limit, TimeSpan window)
{
    public async Task<bool> AllowsAsync(string caller)
    {
        var key = $"rate/{caller}";
        var result = await db.ExecuteAsync(new Batch().IfAbsent(key).Put(key, "1", window).Else().Add(key, 1));
        var calls = result.Succeeded ? 1 : long.Parse(result[0]!.Value.Span, CultureInfo.InvariantCulture);
        return calls <= limit;
    }
}
