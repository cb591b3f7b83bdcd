using System.Runtime.InteropServices;

namespace K2Fast.Client;

/// <summary>A reply's results in one array: where each begins, then the results as they came. Values are slices of it.</summary>
internal readonly struct Results
{
    private readonly byte[] _bytes;

    private Results(byte[] bytes, int count) => (_bytes, Count) = (bytes, count);

    public int Count { get; }

    public Operation this[int index] => Operation.Read(_bytes.AsSpan(StartOf(index)));

    /// <summary>False if the last result is cut short.</summary>
    public static bool TryCopy(ReadOnlySpan<byte> body, out Results results)
    {
        var count = 0;
        var walk = new Operations(body);
        while (walk.MoveNext())
            count++;

        results = default;
        if (count == 0 || !walk.Rest.IsEmpty)
            return body.IsEmpty;

        var start = count * sizeof(int);
        var bytes = GC.AllocateUninitializedArray<byte>(start + body.Length);
        body.CopyTo(bytes.AsSpan(start));
        var starts = MemoryMarshal.Cast<byte, int>(bytes.AsSpan(0, start));
        for (var index = 0; index < count; index++)
        {
            starts[index] = start;
            start += Operation.Read(bytes.AsSpan(start)).Bytes.Length;
        }

        results = new Results(bytes, count);
        return true;
    }

    public OperationKind KindAt(int index) => (OperationKind)_bytes[StartOf(index)];

    public Bytes KeyAt(int index)
    {
        var start = StartOf(index);
        return new Bytes(_bytes.AsMemory(start + Operation.HeaderBytes, Operation.Read(_bytes.AsSpan(start)).Key.Length));
    }

    public ReadOnlySpan<byte> OperandAt(int index) => this[index].Operand;

    /// <summary>Null unless the result was found.</summary>
    public Bytes? ValueAt(int index)
    {
        var start = StartOf(index);
        var result = Operation.Read(_bytes.AsSpan(start));
        if (!FoundValue.IsIn(result.Kind))
            return null;
        var length = FoundValue.Of(result).Value.Length;
        return new Bytes(_bytes.AsMemory(start + result.Bytes.Length - length, length));
    }

    /// <summary>Nanoseconds since 1970, or <see cref="Expiry.NoTime"/> unless the result has an expiry time.</summary>
    public long ExpiryTimeAt(int index) => FoundValue.Of(this[index]).ExpiresAt;

    private int StartOf(int index)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)index, (uint)Count, nameof(index));
        return MemoryMarshal.Read<int>(_bytes.AsSpan(index * sizeof(int)));
    }

    /// <summary>Puts a run of results in key order. Only their places move, and nothing is allocated.</summary>
    public sealed class Sorter
    {
        private readonly Comparison<int> _byKey;
        private byte[] _bytes = [];

        public Sorter() => _byKey = (left, right) => KeyFrom(left).SequenceCompareTo(KeyFrom(right));

        public void Sort(Results results, int first, int count)
        {
            if (count < 2)
                return;
            _bytes = results._bytes;
            MemoryMarshal.Cast<byte, int>(_bytes.AsSpan()).Slice(first, count).Sort(_byKey);
            _bytes = [];
        }

        private ReadOnlySpan<byte> KeyFrom(int start) => Operation.Read(_bytes.AsSpan(start)).Key;
    }
}
