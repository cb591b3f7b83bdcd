using System.Diagnostics.CodeAnalysis;
using BenchmarkDotNet.Attributes;
using K2Fast.Protocol;
using K2Fast.Storage;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Finding a key at random in a whole index: by its hash, as a get does, and in the tree, as a scan does.</summary>
[SuppressMessage("Design", "CA1001", Justification = "BenchmarkDotNet calls the cleanup.")]
public class IndexSearch
{
    private readonly byte[] _key = new KeySet(KeySet.StandardPrefix, KeySet.FewestKeys)[0].ToArray();
    private VersionIndex _index = null!;
    private SplitMix _random = new(1);

    [Params(1000, 1_000_000)]
    public int Count { get; set; }

    [GlobalSetup]
    public void Fill()
    {
        _index = new VersionIndex(new MemoryBudget(long.MaxValue));
        for (var number = 0; number < Count; number++)
            _index.Add(Key(number), _index.Hash(_key));
    }

    [GlobalCleanup]
    public void Free() => _index.Dispose();

    [Benchmark]
    public uint ByHash() => _index.Find(Key(_random.Below(Count)), _index.Hash(_key)).Handle;

    [Benchmark]
    public uint InTree() => _index.Seek(Key(_random.Below(Count))).Stream.Handle;

    private byte[] Key(int number)
    {
        KeySet.Renumber(_key, number);
        return _key;
    }
}
