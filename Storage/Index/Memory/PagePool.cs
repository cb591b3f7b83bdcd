using System.Numerics;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// Hands out numbered pages of one size, cut from chunks that can become huge pages. A page is charged to the memory budget from
/// when it is taken until the kernel has it back.
/// </summary>
internal sealed unsafe class PagePool(MemoryBudget budget) : IDisposable
{
    public const int PageBytes = 64 * 1024;

    private const int PagesPerChunk = VirtualMemory.HugePageBytes / PageBytes;
    private const uint WholeChunk = uint.MaxValue;

    private NativeTable<Chunk> _chunks = new(budget);
    private NativeTable<int> _spares = new(budget);
    private int _spareCount;
    private int _chargedPages;
    private int _firstOpenChunk;

    /// <summary>Whether the next page is already charged.</summary>
    public bool HasSpare => _spareCount > 0;

    // A few returned pages are kept, so that steady overwrites make no system calls.
    private int SpareLimit => 2 + (_chargedPages / 256);

    public byte* AddressOf(int page) => _chunks[page / PagesPerChunk].Address + (page % PagesPerChunk * PageBytes);

    public int Take()
    {
        if (HasSpare)
            return _spares[--_spareCount];

        while (_firstOpenChunk < _chunks.Count && _chunks[_firstOpenChunk].FreePages == 0)
            _firstOpenChunk++;
        if (_firstOpenChunk == _chunks.Count)
        {
            var address = VirtualMemory.MapChunk();
            VirtualMemory.AllowHugePage(address, false);
            _chunks.Add(new Chunk { Address = address, FreePages = WholeChunk });
        }

        ref var chunk = ref _chunks[_firstOpenChunk];
        var place = BitOperations.TrailingZeroCount(chunk.FreePages);
        chunk.FreePages &= ~(1u << place);

        // Only a full chunk may become a huge page, which the kernel then makes in the background. One that began huge would be
        // resident before it was used, and its first touch would stall the loop while 2 MiB were found and cleared.
        if (chunk.FreePages == 0)
            VirtualMemory.AllowHugePage(chunk.Address, true);

        _chargedPages++;
        budget.Charge(PageBytes);
        return (_firstOpenChunk * PagesPerChunk) + place;
    }

    public void Return(int page)
    {
        Invariant.Require(_spareCount < _chargedPages, "more pages were returned than were taken");
        if (_spareCount == _spares.Count)
            _spares.Add(page);
        _spares[_spareCount++] = page;

        while (_spareCount > SpareLimit)
            Discard(_spares[--_spareCount]);
    }

    /// <summary>Frees every page, returned or not.</summary>
    public void Dispose()
    {
        for (var i = 0; i < _chunks.Count; i++)
            VirtualMemory.UnmapChunk(_chunks[i].Address);
        budget.Release((long)_chargedPages * PageBytes);
        _chargedPages = _spareCount = _firstOpenChunk = 0;
        _chunks.Dispose();
        _spares.Dispose();
    }

    private void Discard(int page)
    {
        ref var chunk = ref _chunks[page / PagesPerChunk];
        Invariant.Require((chunk.FreePages & (1u << (page % PagesPerChunk))) == 0, "a page was returned twice");

        // Otherwise the kernel would fill the hole again, to make a huge page.
        if (chunk.FreePages == 0)
            VirtualMemory.AllowHugePage(chunk.Address, false);
        VirtualMemory.Discard(AddressOf(page), PageBytes);

        chunk.FreePages |= 1u << (page % PagesPerChunk);
        _firstOpenChunk = Math.Min(_firstOpenChunk, page / PagesPerChunk);
        _chargedPages--;
        budget.Release(PageBytes);
    }

    private struct Chunk
    {
        public byte* Address;
        public uint FreePages;
    }
}
