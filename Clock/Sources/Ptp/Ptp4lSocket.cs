using System.Net.Sockets;

namespace K2Fast.Clock;

/// <summary>Finds ptp4l's management socket, whose default place differs between versions of linuxptp.</summary>
internal static class Ptp4lSocket
{
    public const string DefaultPath = "/var/run/ptp4l";

    private const string NewerDefaultPath = "/var/run/ptp/ptp4l";

    /// <summary>Any path but the default is taken as it is.</summary>
    public static UnixDomainSocketEndPoint Locate(string configured)
    {
        if (configured != DefaultPath)
            return new(configured);

        foreach (var path in (string[])[DefaultPath, NewerDefaultPath])
        {
            // The read-only socket replaces only one that is closed to this user. Beside a dead one, it may be another ptp4l's.
            var error = TryConnect(path);
            if (error == SocketError.AccessDenied && File.Exists($"{path}ro"))
                return new($"{path}ro");
            if (error is SocketError.Success or SocketError.AccessDenied)
                return new(path);
        }

        return new(File.Exists(NewerDefaultPath) ? NewerDefaultPath : DefaultPath);
    }

    private static SocketError TryConnect(string path)
    {
        using var socket = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        try
        {
            socket.Connect(new UnixDomainSocketEndPoint(path));
            return SocketError.Success;
        }
        catch (SocketException failure)
        {
            return failure.SocketErrorCode;
        }
    }
}
