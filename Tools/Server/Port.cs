using System.Net;
using System.Net.Sockets;
using K2Fast.Runtime;

namespace K2Fast.Server;

internal static class Port
{
    /// <param name="risk">What could happen on an address other than loopback.</param>
    /// <exception cref="NodeException">The address will not do.</exception>
    public static Listener Open(IPEndPoint address, bool insecure, string risk)
    {
        if (!IPAddress.IsLoopback(address.Address) && !insecure)
        {
            throw new NodeException(
                ErrorCode.Denied, $"{address} is not a loopback address, and {risk}: add --insecure to allow that");
        }

        return Open(address);
    }

    /// <exception cref="NodeException">The address will not do.</exception>
    public static Listener Open(IPEndPoint address)
    {
        try
        {
            return new Listener(address);
        }
        catch (SocketException failure)
        {
            var cause = failure.SocketErrorCode switch
            {
                SocketError.AddressAlreadyInUse =>
                    "the port is already in use; stop what holds it, or choose another with --listen",
                SocketError.AddressNotAvailable => "it is not an address of this host",
                _ => failure.Message,
            };
            throw new NodeException(ErrorCode.Unavailable, $"cannot listen on {address}: {cause}", failure);
        }
    }
}
