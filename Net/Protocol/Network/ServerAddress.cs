using System.Globalization;
using System.Net;

namespace K2Fast.Protocol;

/// <summary>
/// Where to connect: a host's name or IP address, and a port. A name stays a name, since TLS checks it and its addresses may
/// change. Only a <see cref="Resolver"/> turns it into addresses, for one connection.
/// </summary>
internal sealed record ServerAddress(string Host, int Port)
{
    private const int LongestHostName = 253;

    public bool IsName => !IPAddress.TryParse(Host, out _);

    public bool IsLoopback => IPAddress.TryParse(Host, out var literal)
        ? IPAddress.IsLoopback(literal)
        : Host.Equals("localhost", StringComparison.OrdinalIgnoreCase);

    public static implicit operator ServerAddress(IPEndPoint endPoint) => new(endPoint.Address.ToString(), endPoint.Port);

    /// <summary>Reads <c>HOST:PORT</c>, where an IPv6 address is in brackets.</summary>
    public static ServerAddress? TryParse(string text, int lowestPort = 1)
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
            && port >= lowestPort
                ? new ServerAddress(host, port)
                : null;
    }

    public override string ToString() =>
        string.Create(CultureInfo.InvariantCulture, $"{(Host.Contains(':') ? $"[{Host}]" : Host)}:{Port}");
}
