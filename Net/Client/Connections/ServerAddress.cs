using System.Globalization;
using System.Net;
using System.Text;

namespace K2Fast.Client;

/// <summary>A host's name or IP address, and a port.</summary>
internal sealed record ServerAddress(string Host, int Port)
{
    private const int LongestHostName = 253;

    public bool IsLoopback => IPAddress.TryParse(Host, out var literal)
        ? IPAddress.IsLoopback(literal)
        : Host.Equals("localhost", StringComparison.OrdinalIgnoreCase);

    /// <summary>Reads <c>HOST:PORT[,...]</c>, where an IPv6 address is in brackets.</summary>
    public static ServerAddress[] ParseList(string servers) =>
        [.. servers.Split(',', StringSplitOptions.TrimEntries).Select(Parse)];

    public static ServerAddress? TryParse(string text)
    {
        var colon = text.LastIndexOf(':');
        var host = text[..Math.Max(colon, 0)];
        var isBracketed = host is ['[', .., ']'];
        host = isBracketed ? host[1..^1] : host;

        var kind = Uri.CheckHostName(host);
        return kind != UriHostNameType.Unknown
            && host.Length <= LongestHostName
            && isBracketed == (kind == UriHostNameType.IPv6)
            && ushort.TryParse(text.AsSpan(colon + 1), NumberStyles.None, CultureInfo.InvariantCulture, out var port)
            && port > 0
                ? new ServerAddress(host, port)
                : null;
    }

    public override string ToString() =>
        string.Create(CultureInfo.InvariantCulture, $"{(Host.Contains(':') ? $"[{Host}]" : Host)}:{Port}");

    private static ServerAddress Parse(string text) => TryParse(text) ?? throw new K2Exception(
        ErrorCode.Invalid,
        $"{KeyText.Quote(Encoding.UTF8.GetBytes(Secrets.Hide(text)))} is not a server's address: expected HOST:PORT");
}
