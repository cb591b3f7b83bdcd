using System.Buffers.Binary;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>The versions that are to become a run. A loop appends them in any order, and a worker then sorts them.</summary>
internal sealed class WriteBuffer : IDisposable
{
    private const int MostDigits = 8, PrefetchDistance = 8, AlwaysKeptBytes = 1024 * 1024;

    private readonly NativeBuffer _versions;
    private readonly NativeBuffer _offsets;
    private readonly NativeBuffer _digits;
    private readonly Comparison<int> _compare;
    private int _sparseUses;

    public WriteBuffer(MemoryBudget budget)
    {
        (_versions, _offsets, _digits) = (new NativeBuffer(budget), new NativeBuffer(budget), new NativeBuffer(budget));
        _compare = (left, right) => At(left).CompareTo(At(right));
    }

    public int Bytes => _versions.Length;

    /// <summary>The lowest of its timestamps, in nanoseconds.</summary>
    public long Oldest { get; private set; } = long.MaxValue;

    public void Append(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, in VersionFacts facts)
    {
        Note(facts.Timestamp);
        StoredVersion.Append(_versions, key, value, facts);
    }

    public void Append(StoredVersion version)
    {
        Note(version.Timestamp);
        _versions.Append(version.Bytes);
    }

    /// <summary>Gives a file its versions, in the order of a run.</summary>
    public void WriteTo(RunFileWriter file)
    {
        var offsets = MemoryMarshal.Cast<byte, int>(_offsets.Span);
        _digits.Truncate(0);
        var digits = MemoryMarshal.Cast<byte, ulong>(_digits.Extend(offsets.Length * sizeof(ulong)));
        SortByDigit(offsets, digits);

        // The versions now come from all over the buffer. Each is fetched once, ahead of need, for its ties and for the file.
        for (int start = 0, end, fetched = 0; start < offsets.Length; start = end)
        {
            end = EndOfTies(digits, start);
            for (; fetched < Math.Min(end + PrefetchDistance, offsets.Length); fetched++)
                Cache.Prefetch(_versions.Span[offsets[fetched]..], lines: 3);

            Sort(offsets[start..end], digits[start..end], MostDigits);
            foreach (var offset in offsets[start..end])
                file.Add(At(offset));
        }
    }

    /// <summary>Empties it. It keeps its memory, unless that is left from a burst, and has twice gone mostly unused.</summary>
    public void Reset()
    {
        // Once says nothing, since a checkpoint cuts a buffer short even at full speed.
        _sparseUses = _versions.Capacity > Math.Max(AlwaysKeptBytes, 4L * _versions.Length) ? _sparseUses + 1 : 0;
        if (_sparseUses >= 2)
            Dispose();
        _versions.Truncate(0);
        _offsets.Truncate(0);
        Oldest = long.MaxValue;
    }

    public void Dispose()
    {
        _versions.Dispose();
        _offsets.Dispose();
        _digits.Dispose();
    }

    /// <summary>Seven bytes of a key, and then how many it has left. A higher key never has a lower digit.</summary>
    private static ulong DigitOf(ReadOnlySpan<byte> rest)
    {
        if (rest.Length >= sizeof(ulong))
            return (BinaryPrimitives.ReadUInt64BigEndian(rest) & ~0xFFul) | sizeof(ulong);

        var digit = (ulong)rest.Length;
        for (var index = 0; index < rest.Length; index++)
            digit |= (ulong)rest[index] << (8 * (sizeof(ulong) - 1 - index));
        return digit;
    }

    private static int EndOfTies(ReadOnlySpan<ulong> digits, int start)
    {
        var end = start + 1;
        while (end < digits.Length && digits[end] == digits[start])
            end++;
        return end;
    }

    private StoredVersion At(int offset) => StoredVersion.Read(_versions.Span[offset..]);

    private void Note(Timestamp timestamp)
    {
        _offsets.Append(_versions.Length);
        Oldest = Math.Min(Oldest, timestamp.Nanoseconds);
    }

    private void Sort(Span<int> offsets, Span<ulong> digits, int digitsLeft)
    {
        if (offsets.Length < 2)
            return;
        if (digitsLeft == 0)
        {
            offsets.Sort(_compare);
            return;
        }

        SortByDigit(offsets, digits);
        for (int start = 0, end; start < offsets.Length; start = end)
        {
            end = EndOfTies(digits, start);
            Sort(offsets[start..end], digits[start..end], digitsLeft - 1);
        }
    }

    /// <summary>
    /// Sorts by one number for each version, taken from where the keys begin to differ, or from the time if they do not.
    /// Comparing the versions themselves would cost a cache miss for each comparison.
    /// </summary>
    private void SortByDigit(Span<int> offsets, Span<ulong> digits)
    {
        var first = At(offsets[0]).Key;
        var (shared, longest) = (first.Length, 0);
        foreach (var offset in offsets)
        {
            var key = At(offset).Key;
            (shared, longest) = (first[..shared].CommonPrefixLength(key), Math.Max(longest, key.Length));
        }

        for (var index = 0; index < offsets.Length; index++)
        {
            var version = At(offsets[index]);
            digits[index] = shared == longest ? ~(ulong)version.Timestamp.Nanoseconds : DigitOf(version.Key[shared..]);
        }

        digits.Sort(offsets);
    }
}
