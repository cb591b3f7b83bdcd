using System.Globalization;
using StackExchange.Redis;

namespace K2Fast.Cli.Migration;

/// <summary>What one Redis server says of itself in reply to INFO.</summary>
internal sealed class RedisInfo(string text)
{
    private readonly ILookup<string, string> _fields = text.Split("\r\n")
        .Select(line => line.Split(':', 2))
        .Where(parts => parts.Length == 2)
        .ToLookup(parts => parts[0], parts => parts[1]);

    public bool IsCluster => this["cluster_enabled"] == "1";

    public bool IsSentinel => this["sentinel_masters"] is not null;

    public bool IsK2Fast => this["k2fast_version"] is not null;

    /// <summary>A replica that has lost its master holds old keys, and one that has yet to reach it may hold none.</summary>
    public bool IsCutOffReplica => this["master_link_status"] == "down";

    /// <summary>Changes whenever the server starts.</summary>
    public string? RunId => this["run_id"];

    /// <summary>From lines such as <c>db0:keys=7,expires=0</c>. An empty database has none.</summary>
    public IEnumerable<(int Number, long Keys)> Databases
    {
        get
        {
            foreach (var line in _fields)
            {
                if (line.Key is ['d', 'b', .. var digits] && int.TryParse(digits, CultureInfo.InvariantCulture, out var number)
                    && line.First().Split('=', ',') is ["keys", var keys, ..])
                {
                    yield return (number, long.Parse(keys, CultureInfo.InvariantCulture));
                }
            }
        }
    }

    private string? this[string name] => _fields[name].FirstOrDefault();

    public static async Task<RedisInfo> OfAsync(IServer server) => new(await server.InfoRawAsync() ?? "");
}
