using K2Fast.Client;
using K2Fast.Workloads;

namespace K2Fast.Perf.Paper;

/// <summary>YCSB-T: three operations in one request. Keys and callers are dealt to the regions in turn.</summary>
internal sealed class SimulatedYcsb(Geography geography, int keyCount, double skew, int writePercent) : ISimulatedWorkload
{
    private const int Operations = 3;
    private const int KeysInOneCheck = 1000;

    private readonly KeySet[] _keys =
        [.. geography.Prefixes.Select(prefix => new KeySet(prefix, keyCount / geography.Regions.Count))];

    private readonly Zipfian _popularity = new(keyCount, skew);
    private SplitMix _random = new(seed: 1);

    public IEnumerable<(int Region, IEnumerable<Access> Rows)> Parts =>
        Enumerable.Range(0, _keys.Length).Select(region => (region, KeysOf(region).Select(Put)));

    public Func<Task<bool>> NewCaller(IReadOnlyList<IClient> clients, int number) => async () =>
    {
        var accesses = new Access[Operations];
        for (var i = 0; i < accesses.Length; i++)
        {
            var key = _popularity.Next(ref _random);
            accesses[i] = _random.Below(100) < writePercent ? Put(key) : new Access(Key(key));
        }

        await clients[number % clients.Count].ExecuteAsync(accesses);
        return true;
    };

    public async Task<Verdict> CheckAsync(IReadOnlyList<IClient> clients)
    {
        foreach (var (region, client) in clients.Index())
        {
            foreach (var page in KeysOf(region).Chunk(KeysInOneCheck))
            {
                var values = await client.ReadAsync(reader => reader.GetManyAsync(Array.ConvertAll(page, Key)).AsTask());
                if (page.Where((key, i) => !Values.BelongsTo(values[i].GetValueOrDefault().Span, key)).ToList() is [var bad, ..])
                    return new Verdict(false, $"{Key(bad)} does not hold a whole value of its own");
            }
        }

        return new Verdict(true, "every key holds a whole value of its own");
    }

    private IEnumerable<int> KeysOf(int region) =>
        Enumerable.Range(0, _keys[region].Count).Select(key => (key * _keys.Length) + region);

    private Bytes Key(int key) => _keys[key % _keys.Length][key / _keys.Length];

    private Access Put(int key)
    {
        var value = new byte[Values.Length];
        Values.Write(value, key, _random.Next());
        return new Access(Key(key), value);
    }
}
