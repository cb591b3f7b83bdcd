using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Clock;

internal static class HostIdentity
{
    private const string BootId = "/proc/sys/kernel/random/boot_id";

    /// <summary>
    /// Containers share their kernel's clock, and its boot id too. Where that is hidden the answer is random, so that an oracle
    /// is never wrongly taken for another's neighbour.
    /// </summary>
    public static ulong Read()
    {
        try
        {
            return Keys.Hash(Encoding.UTF8.GetBytes(SmallFile.Read(BootId, longest: 64)));
        }
        catch (ClockFaultException)
        {
            return (ulong)Random.Shared.NextInt64();
        }
    }
}
