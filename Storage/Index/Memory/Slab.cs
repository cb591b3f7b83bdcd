using System.Diagnostics;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// Allocates blocks that never move, named by 32-bit handles: a page's number and a slot in it. A page holds slots of one size,
/// or one large block. The first pages of a size are small and come from the heap, so that a small slab costs little; the rest
/// come from the pool. A block whose size is a power of two from 64 up starts on a cache line.
/// </summary>
internal sealed unsafe class Slab : IDisposable
{
    private const int SlotBits = 12;
    private const uint SlotMask = (1 << SlotBits) - 1;
    private const int PageLimit = 1 << (32 - SlotBits);
    private const int NoPage = 0;
    private const int FromHeap = -1;
    private const int FreshBytesAhead = 4 * Cache.LineBytes;
    private const int SmallestPageBytes = 1024;
    private const int LargestIdlePageBytes = 4096;

    private readonly MemoryBudget _budget;
    private readonly PagePool _pool;
    private readonly Shelf[] _shelves = new Shelf[SizeClass.Count];
    private NativeTable<Page> _pages;
    private int _firstUnusedNumber = NoPage;
    private int _pageCount;

    public Slab(MemoryBudget budget, PagePool pool)
    {
        _budget = budget;
        _pool = pool;
        _pages = new NativeTable<Page>(budget);

        // Page 0 is never used, so no handle is 0.
        _pages.Add(default);
    }

    /// <summary>The bytes of the slots in use.</summary>
    public long LiveBytes { get; private set; }

    /// <summary>Whether fifteen sixteenths of the page numbers are in use. The rest are for work already admitted.</summary>
    public bool IsShortOfHandles => _pageCount >= PageLimit / 16 * 15;

    /// <summary>Whether such a block fits in memory that is already charged.</summary>
    public bool HasFreeSlot(int bytes) =>
        bytes <= SizeClass.LargestBytes && _shelves[SizeClass.Of(bytes)] is var shelf
        && (shelf.FirstOpenPage != NoPage || (_pool.HasSpare && NextPageBytes(shelf, bytes) == PagePool.PageBytes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public byte* AddressOf(uint handle)
    {
        ref var page = ref _pages[(int)(handle >> SlotBits)];
        return page.Address + ((handle & SlotMask) * (uint)page.SlotBytes);
    }

    /// <summary>The whole slot, which may be longer than was asked for.</summary>
    public Span<byte> BytesOf(uint handle) => new(AddressOf(handle), _pages[(int)(handle >> SlotBits)].SlotBytes);

    /// <summary>The block's contents are undefined.</summary>
    public uint Allocate(int bytes)
    {
        if (bytes > SizeClass.LargestBytes)
            return TakeSlot(AddPage(bytes, bytes));

        var sizeClass = SizeClass.Of(bytes);
        ref var shelf = ref _shelves[sizeClass];
        if (shelf.FirstOpenPage == NoPage)
        {
            var pageBytes = NextPageBytes(shelf, bytes);
            Open(ref shelf, AddPage(pageBytes, SizeClass.BytesOf(sizeClass)));
            shelf.Bytes += pageBytes;
        }

        var number = shelf.FirstOpenPage;
        var handle = TakeSlot(number);
        if (_pages[number].IsFull)
            Close(ref shelf, number);
        return handle;
    }

    public void Free(uint handle)
    {
        var number = (int)(handle >> SlotBits);
        ref var page = ref _pages[number];
        Debug.Assert(page.LiveSlots > 0, "the block is live");
        LiveBytes -= page.SlotBytes;
        if (page.SlotBytes > SizeClass.LargestBytes)
        {
            // The heap would keep it resident, where the pool cannot use it.
            VirtualMemory.Discard(page.Address, page.Bytes);
            RemovePage(number);
            return;
        }

        ref var shelf = ref _shelves[SizeClass.Of(page.SlotBytes)];
        if (page.IsFull)
            Open(ref shelf, number);
        *(ushort*)AddressOf(handle) = page.FirstFreedSlot;
        page.FirstFreedSlot = (ushort)(handle & SlotMask);
        page.LiveSlots--;

        // A size's one small open page stays, so that a block that comes and goes does not call the heap each time.
        var staysIdle = page.Bytes <= LargestIdlePageBytes && page.Previous == NoPage && page.Next == NoPage;
        if (page.LiveSlots == 0 && !staysIdle)
        {
            Close(ref shelf, number);
            shelf.Bytes -= page.Bytes;
            RemovePage(number);
        }
    }

    /// <summary>Frees the pages that came from the heap. The others go when the pool is disposed.</summary>
    public void Dispose()
    {
        for (var number = 0; number < _pages.Count; number++)
        {
            if (_pages[number].PoolPage == FromHeap)
                RemovePage(number);
        }

        _pages.Dispose();
    }

    private static int NextPageBytes(Shelf shelf, int slotBytes) =>
        (int)BitOperations.RoundUpToPowerOf2(
            (uint)Math.Clamp(shelf.Bytes, Math.Max(slotBytes, SmallestPageBytes), PagePool.PageBytes));

    private uint TakeSlot(int number)
    {
        ref var page = ref _pages[number];
        var handle = (uint)number << SlotBits;
        if (page.LiveSlots == page.TouchedSlots)
        {
            handle |= page.TouchedSlots++;
            Cache.Prefetch(AddressOf(handle) + FreshBytesAhead, lines: 2);
        }
        else
        {
            handle |= page.FirstFreedSlot;
            page.FirstFreedSlot = *(ushort*)AddressOf(handle);
        }

        page.LiveSlots++;
        LiveBytes += page.SlotBytes;
        return handle;
    }

    private int AddPage(int bytes, int slotBytes)
    {
        if (_firstUnusedNumber == NoPage && _pages.Count == PageLimit)
            throw new InsufficientMemoryException("a shard's index has run out of handles: the data needs more shards");

        var page = new Page { Bytes = bytes, SlotBytes = slotBytes, Slots = (ushort)(bytes / slotBytes), PoolPage = FromHeap };
        if (bytes == PagePool.PageBytes && slotBytes <= SizeClass.LargestBytes)
        {
            page.PoolPage = _pool.Take();
            page.Address = _pool.AddressOf(page.PoolPage);
        }
        else
        {
            page.Address = (byte*)NativeMemory.AlignedAlloc((nuint)bytes, Cache.LineBytes);
            _budget.Charge(bytes);
        }

        _pageCount++;
        var number = _firstUnusedNumber;
        if (number == NoPage)
            return _pages.Add(page);

        _firstUnusedNumber = _pages[number].Next;
        _pages[number] = page;
        return number;
    }

    private void RemovePage(int number)
    {
        ref var page = ref _pages[number];
        if (page.PoolPage == FromHeap)
        {
            NativeMemory.AlignedFree(page.Address);
            _budget.Release(page.Bytes);
        }
        else
        {
            _pool.Return(page.PoolPage);
        }

        page = new Page { Next = _firstUnusedNumber };
        _firstUnusedNumber = number;
        _pageCount--;
    }

    private void Open(ref Shelf shelf, int number)
    {
        _pages[number].Previous = NoPage;
        _pages[number].Next = shelf.FirstOpenPage;
        if (shelf.FirstOpenPage != NoPage)
            _pages[shelf.FirstOpenPage].Previous = number;
        shelf.FirstOpenPage = number;
    }

    private void Close(ref Shelf shelf, int number)
    {
        ref var page = ref _pages[number];
        if (page.Previous == NoPage)
            shelf.FirstOpenPage = page.Next;
        else
            _pages[page.Previous].Next = page.Next;
        if (page.Next != NoPage)
            _pages[page.Next].Previous = page.Previous;
    }

    /// <summary>The pages of one size class. Those that have a free slot are open, and form a list.</summary>
    private struct Shelf
    {
        public long Bytes;
        public int FirstOpenPage;
    }

    private struct Page
    {
        public byte* Address;
        public int SlotBytes;
        public int Bytes;
        public int PoolPage;
        public int Previous;
        public int Next;
        public ushort Slots;
        public ushort LiveSlots;

        // Slots from here on were never used, and need not be resident. Each freed slot below names the next one.
        public ushort TouchedSlots;
        public ushort FirstFreedSlot;

        public readonly bool IsFull => LiveSlots == Slots;
    }
}
