using K2Fast.Protocol;

namespace K2Fast.Engine;

internal readonly record struct KeyCount(ulong Hash, KeyExcerpt Key, long Count);

/// <summary>
/// Finds the keys that came up most in the last one or two windows, in fixed memory. The first events of each tick all count, and
/// then ever fewer are sampled, so its cost hardly grows with the load.
/// </summary>
internal sealed class HotKeys
{
    public const long Window = 30 * Duration.Second;

    private const int SamplesPerDoubling = 32, LongestStride = 1 << 16;

    private Table _current = new(), _previous = new();
    private long _windowEnd = Window;
    private int _stride = 1, _samples, _untilSample;
    private uint _scramble;

    /// <summary>Notes an event. Returns how many it stands for if it is to be counted, and otherwise zero.</summary>
    public int Sample() => --_untilSample > 0 ? 0 : TakeSample();

    public void Count(ReadOnlySpan<byte> key, int weight) => _current.Add(key, weight);

    public void Tick(long uptime)
    {
        (_stride, _samples, _untilSample) = (1, 0, 0);
        if (uptime < _windowEnd)
            return;

        _windowEnd = uptime + Window;
        (_current, _previous) = (_previous, _current);
        _current.Clear();
    }

    /// <summary>A key may be there twice, once for each window.</summary>
    public KeyCount[] Report() => [.. _current.Report(), .. _previous.Report()];

    private int TakeSample()
    {
        var weight = _stride;
        if (++_samples % SamplesPerDoubling == 0 && _stride < LongestStride)
            _stride *= 2;

        // Gaps of one length could fall in step with a client's pattern. These average the stride, and are the same in every run.
        _scramble = (_scramble * 1_664_525) + 1_013_904_223;
        _untilSample = 1 + (int)((_scramble >> 8) % (uint)((2 * _stride) - 1));
        return weight;
    }

    /// <summary>
    /// The Space-Saving summary: a new key takes over the slot and the rank of the lowest, so any key with over a slot's share of
    /// the events is sure to stay. Only what it has had itself is reported.
    /// </summary>
    private sealed class Table
    {
        private const int Slots = 64;

        private readonly ulong[] _hashes = new ulong[Slots];
        private readonly long[] _ranks = new long[Slots];
        private readonly long[] _counts = new long[Slots];
        private readonly KeyExcerpt[] _keys = new KeyExcerpt[Slots];
        private int _used;

        public void Add(ReadOnlySpan<byte> key, int weight)
        {
            var hash = Keys.Hash(key);
            var slot = _hashes.AsSpan(0, _used).IndexOf(hash);
            if (slot < 0)
            {
                slot = _used < Slots ? _used++ : Lowest();
                _keys[slot].Set(key);
                (_hashes[slot], _counts[slot]) = (hash, 0);
            }

            _ranks[slot] += weight;
            _counts[slot] += weight;
        }

        public void Clear()
        {
            _used = 0;
            Array.Clear(_ranks);
        }

        public IEnumerable<KeyCount> Report() =>
            Enumerable.Range(0, _used).Select(slot => new KeyCount(_hashes[slot], _keys[slot], _counts[slot]));

        private int Lowest()
        {
            var (lowest, rank) = (0, long.MaxValue);
            for (var slot = 0; slot < _ranks.Length; slot++)
            {
                if (_ranks[slot] < rank)
                    (lowest, rank) = (slot, _ranks[slot]);
            }

            return lowest;
        }
    }
}
