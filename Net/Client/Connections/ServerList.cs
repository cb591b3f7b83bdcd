using System.Text;

namespace K2Fast.Client;

internal static class ServerList
{
    /// <summary>Reads <c>HOST:PORT[,...]</c>, where an IPv6 address is in brackets.</summary>
    public static ServerAddress[] Parse(string servers) =>
        [.. servers.Split(',', StringSplitOptions.TrimEntries).Select(ParseOne)];

    private static ServerAddress ParseOne(string text) => ServerAddress.TryParse(text) ?? throw new K2Exception(
        ErrorCode.Invalid,
        $"{KeyText.Quote(Encoding.UTF8.GetBytes(Secrets.Hide(text)))} is not a server's address: expected HOST:PORT");
}
