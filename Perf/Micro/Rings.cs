using BenchmarkDotNet.Attributes;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Perf;

/// <summary>A message through the ring between two loops: read by the thread that wrote it, and by another.</summary>
public class Rings
{
    private const int Capacity = 256 * 1024;

    private byte[] _message = [];
    private ByteRing _ring = null!;
    private Thread? _reader;
    private volatile bool _isOver;

    [Params(128, 4096)]
    public int Length { get; set; }

    [GlobalSetup(Target = nameof(OneThread))]
    public void Open() => (_ring, _message) = (new ByteRing(Capacity, new MemoryBudget(long.MaxValue)), new byte[Length]);

    [GlobalSetup(Target = nameof(TwoThreads))]
    public void OpenWithReader()
    {
        Open();
        _reader = new Thread(() =>
        {
            var copy = new byte[Capacity];
            while (!_isOver)
                Drain(copy);
        });
        _reader.Start();
    }

    [GlobalCleanup]
    public void Close()
    {
        _isOver = true;
        _reader?.Join();
        _ring.Dispose();
    }

    [Benchmark]
    public void OneThread()
    {
        _ring.Write(_message);
        Drain(_message);
    }

    [Benchmark]
    public void TwoThreads()
    {
        for (var written = 0; written < _message.Length;)
            written += _ring.Write(_message.AsSpan(written));
    }

    private void Drain(Span<byte> space)
    {
        if (_ring.Peek() is { IsEmpty: false } unread)
        {
            unread.CopyTo(space);
            _ring.Release(unread.Length);
        }
    }
}
