namespace K2Fast.Workloads;

/// <summary>One caller's current transaction of gets and puts. <see cref="Next"/> draws another in its place.</summary>
internal sealed class Request(KeySet keys, int operations, double writeShare, int valueLength, ulong seed)
{
    private readonly Zipfian _popularity = keys.Popularity;
    private readonly ulong _writeBelow = (ulong)(writeShare * (1L << 32));
    private readonly (int Key, bool IsPut)[] _operations = new (int, bool)[operations];
    private readonly byte[] _values = new byte[operations * valueLength];
    private readonly int _keyLength = keys[0].Length;
    private readonly byte[] _keys = [.. Enumerable.Repeat(keys[0].ToArray(), operations).SelectMany(key => key)];
    private SplitMix _random = new(seed);

    public int Count => _operations.Length;

    public bool IsPut(int operation) => _operations[operation].IsPut;

    public ReadOnlyMemory<byte> Key(int operation) => _keys.AsMemory(operation * _keyLength, _keyLength);

    /// <summary>What a put writes.</summary>
    public ReadOnlyMemory<byte> Value(int operation) => _values.AsMemory(operation * valueLength, valueLength);

    public void Next()
    {
        for (var i = 0; i < _operations.Length; i++)
            _operations[i] = (_popularity.Next(ref _random), _random.Next() >> 32 < _writeBelow);

        for (var i = 0; i < _operations.Length; i++)
        {
            var (key, isPut) = _operations[i];
            KeySet.Renumber(_keys.AsSpan(i * _keyLength, _keyLength), key);
            if (isPut)
                Values.Write(_values.AsSpan(i * valueLength, valueLength), key, _random.Next());
        }
    }
}
