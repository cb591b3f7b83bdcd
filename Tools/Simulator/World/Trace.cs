using System.IO.Hashing;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>What happened in a run: always as a hash, and as text if there is somewhere to put it.</summary>
internal sealed class Trace(Scheduler scheduler, Action<string>? print)
{
    public ulong Hash { get; private set; }

    /// <summary>Null unless text is wanted, so that <c>Log?.Invoke($"...")</c> builds none.</summary>
    public Action<string>? Log { get; } = print is null
        ? null
        : line => print($"{scheduler.Now / Duration.Millisecond,5}.{scheduler.Now % Duration.Millisecond:D6} {line}");

    public void Add(ReadOnlySpan<byte> bytes) => Hash = XxHash3.HashToUInt64(bytes, (long)Hash ^ scheduler.Now);
}
