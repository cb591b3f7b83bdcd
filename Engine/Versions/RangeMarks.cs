using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// The ranges that scans have covered, in order of arrival, on two pages. When the newer page fills, the older one is dropped,
/// and only a coarse bound on its marks is left. A write looks at the pages only if that bound shows a later scan near its key,
/// and then only at the scans that arrived since about when it began.
/// </summary>
internal sealed class RangeMarks(EngineSettings settings, MemoryBudget budget) : IDisposable
{
    private const int BoundBytesPerPage = 512 * 1024;

    private readonly CoarseMarks _coarse = new(settings, budget);
    private Page _newer = new(budget);
    private Page _older = new(budget);
    private Timestamp _floor;
    private Timestamp _highest;

    public void Add(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to, Timestamp reader, long lowWater)
    {
        _coarse.Raise(from, to, reader, lowWater);
        if (_newer.Marks.Length >= settings.RangeMarksPerPage || _newer.Bounds.Length >= BoundBytesPerPage)
            TurnPage();

        _highest = Timestamp.Max(_highest, reader);
        _newer.Add(new Mark(reader, _highest, _newer.Bounds.Length, (ushort)from.Length, (ushort)to.Length));
        _newer.Bounds.Append(from);
        _newer.Bounds.Append(to);
    }

    public Refusal Check(ReadOnlySpan<byte> key, Timestamp writer)
    {
        if (writer >= _highest || writer >= _coarse.MarkOf(key))
            return Refusal.None;
        if (!_newer.HasMarkAbove(writer, key) && !_older.HasMarkAbove(writer, key))
            return writer < _floor ? Refusal.PerhapsReadByLater : Refusal.None;
        settings.Note(RareBranch.WriteUnderRangeMark);
        return Refusal.ReadByLater;
    }

    public void Dispose()
    {
        _coarse.Dispose();
        _newer.Dispose();
        _older.Dispose();
    }

    private void TurnPage()
    {
        if (_older.Marks is [.., var last])
        {
            settings.Note(RareBranch.RangeMarksEvicted);
            _floor = last.HighestSoFar;
        }

        (_newer, _older) = (_older, _newer);
        _newer.Clear();
    }

    [StructLayout(LayoutKind.Sequential, Pack = 4)]
    private readonly record struct Mark(Timestamp Reader, Timestamp HighestSoFar, int Offset, ushort FromBytes, ushort ToBytes);

    private sealed class Page(MemoryBudget budget) : IDisposable
    {
        private readonly NativeBuffer _marks = new(budget);

        public NativeBuffer Bounds { get; } = new(budget);

        public ReadOnlySpan<Mark> Marks => MemoryMarshal.Cast<byte, Mark>(_marks.Span);

        public void Add(in Mark mark) => _marks.Append(mark);

        [MethodImpl(MethodImplOptions.NoInlining)]
        public bool HasMarkAbove(Timestamp writer, ReadOnlySpan<byte> key)
        {
            var marks = Marks;
            for (var i = marks.Length - 1; i >= 0 && writer < marks[i].HighestSoFar; i--)
            {
                var bounds = Bounds.Span.Slice(marks[i].Offset, marks[i].FromBytes + marks[i].ToBytes);
                if (writer < marks[i].Reader && Keys.IsInRange(key, bounds[..marks[i].FromBytes], bounds[marks[i].FromBytes..]))
                    return true;
            }

            return false;
        }

        public void Clear()
        {
            _marks.Truncate(0);
            Bounds.Truncate(0);
        }

        public void Dispose()
        {
            _marks.Dispose();
            Bounds.Dispose();
        }
    }
}
