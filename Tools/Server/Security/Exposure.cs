using System.Net;

namespace K2Fast.Server;

/// <summary>Keeps a node from being opened to the network by an oversight.</summary>
internal static class Exposure
{
    /// <exception cref="NodeException">Something leaves loopback unprotected, and the settings do not say that it may.</exception>
    public static void Check(NodeSettings settings)
    {
        if (settings.Insecure)
            return;

        CheckPort(settings.Listen, settings, "read and change all data");
        if (settings.Http is { } http)
            CheckPort(http, settings, "read its metrics, or the token that a scraper sends");
        if (settings.Cluster?.Etcd is { UsesTls: false } etcd && etcd.Endpoints.FirstOrDefault(url => !url.IsLoopback) is { } far)
        {
            throw new NodeException(
                ErrorCode.Denied,
                $"etcd at {far.Authority} is not on loopback, and anyone on the way could read the cluster's secret: "
                + "use https://, or add --insecure to allow that");
        }
    }

    private static void CheckPort(IPEndPoint address, NodeSettings settings, string risk)
    {
        var missing = settings switch
        {
            { TlsFolder: null, TokenFile: null } => "--tls and --tokens",
            { TlsFolder: null } => "--tls",
            { TokenFile: null } => "--tokens",
            _ => null,
        };
        if (missing is not null && !IPAddress.IsLoopback(address.Address))
        {
            throw new NodeException(
                ErrorCode.Denied,
                $"{address} is not a loopback address, and others could {risk}: add {missing}, or --insecure to allow that");
        }
    }
}
