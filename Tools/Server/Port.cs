using System.Net;
using System.Net.Sockets;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>Opens a listener, and explains to the operator why an address cannot be used.</summary>
internal static class Port
{
    /// <exception cref="NodeException">The address will not do.</exception>
    public static Listener Open(IPEndPoint address, string flag = "--listen")
    {
        try
        {
            return new Listener(address);
        }
        catch (SocketException failure)
        {
            throw Failure(address, flag, failure);
        }
    }

    public static NodeException Failure(IPEndPoint address, string flag, SocketException failure)
    {
        var cause = failure.SocketErrorCode switch
        {
            SocketError.AddressAlreadyInUse => $"the port is already in use; stop what holds it, or choose another with {flag}",
            SocketError.AddressNotAvailable => "it is not an address of this host",
            _ => failure.Message,
        };
        return new NodeException(ErrorCode.Unavailable, $"cannot listen on {address}: {cause}", failure);
    }
}
