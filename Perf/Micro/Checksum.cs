using System.Security.Cryptography;
using BenchmarkDotNet.Attributes;
using K2Fast.Storage;

namespace K2Fast.Perf;

/// <summary>CRC-32C of a record, and of a large group of them.</summary>
public class Checksum
{
    private readonly byte[] _bytes = RandomNumberGenerator.GetBytes(65_536);

    [Params(128, 65_536)]
    public int Length { get; set; }

    [Benchmark]
    public uint ByInstruction() => Crc32C.ByInstruction(_bytes.AsSpan(0, Length), 0);

    [Benchmark]
    public uint ByTable() => Crc32C.ByTable(_bytes.AsSpan(0, Length), 0);
}
