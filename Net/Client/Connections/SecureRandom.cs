using System.Runtime.InteropServices;

namespace K2Fast.Client;

/// <summary>Whoever could guess a client's id could settle its commits, so outside the simulator it draws from this.</summary>
internal sealed class SecureRandom : Random
{
    public override long NextInt64(long maxValue)
    {
        // A GUID comes from the system's secure generator too, without the time that it takes to load OpenSSL. Its six fixed bits
        // lie at different places in its two halves.
        var halves = MemoryMarshal.Cast<byte, ulong>(Guid.NewGuid().ToByteArray().AsSpan());
        return (long)Math.BigMul(halves[0] ^ halves[1], (ulong)maxValue, out _);
    }
}
