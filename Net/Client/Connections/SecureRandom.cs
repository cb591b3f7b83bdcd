using System.Runtime.InteropServices;
using System.Security.Cryptography;

namespace K2Fast.Client;

/// <summary>Whoever could guess a client's id could settle its commits, so outside the simulator it draws from this.</summary>
internal sealed class SecureRandom : Random
{
    public override long NextInt64(long maxValue)
    {
        Span<byte> bytes = stackalloc byte[sizeof(ulong)];
        RandomNumberGenerator.Fill(bytes);
        return (long)Math.BigMul(MemoryMarshal.Read<ulong>(bytes), (ulong)maxValue, out _);
    }
}
