using System.Runtime.InteropServices;

namespace K2Fast.Client;

/// <summary>
/// The source of clients' ids outside the simulator. It must be secure: whoever guessed an id could settle its commits.
/// </summary>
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
