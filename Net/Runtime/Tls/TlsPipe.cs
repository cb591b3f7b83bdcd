using System.Threading.Tasks.Sources;

namespace K2Fast.Runtime;

/// <summary>
/// What an <c>SslStream</c> takes for its network. A write lands in a queue at once. A read that finds nothing waits, and goes on
/// inside the next <see cref="Feed"/>, so all of TLS runs on the thread of the loop, and none of it blocks.
/// </summary>
internal sealed class TlsPipe(ByteQueue output) : Stream, IValueTaskSource<int>
{
    private ManualResetValueTaskSourceCore<int> _read;
    private Memory<byte>? _waiting;
    private ReadOnlyMemory<byte> _input;

    public override bool CanRead => true;

    public override bool CanWrite => true;

    public override bool CanSeek => false;

    public override long Length => throw new NotSupportedException();

    public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

    /// <summary>The bytes must stay as they are until a read waits again.</summary>
    public void Feed(ReadOnlyMemory<byte> bytes)
    {
        _input = bytes;
        if (_waiting is not { } space)
            return;
        _waiting = null;
        _read.SetResult(Take(space));
    }

    public override ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default)
    {
        if (!_input.IsEmpty)
            return new ValueTask<int>(Take(buffer));
        _read.Reset();
        _waiting = buffer;
        return new ValueTask<int>(this, _read.Version);
    }

    public override void Write(ReadOnlySpan<byte> buffer) => output.Add(buffer);

    public override void Write(byte[] buffer, int offset, int count) => output.Add(buffer.AsSpan(offset, count));

    public override ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default)
    {
        output.Add(buffer.Span);
        return ValueTask.CompletedTask;
    }

    public override void Flush()
    {
    }

    /// <summary>The base class would go to the thread pool.</summary>
    public override Task FlushAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public override int Read(byte[] buffer, int offset, int count) => throw new NotSupportedException();

    public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

    public override void SetLength(long value) => throw new NotSupportedException();

    int IValueTaskSource<int>.GetResult(short token) => _read.GetResult(token);

    ValueTaskSourceStatus IValueTaskSource<int>.GetStatus(short token) => _read.GetStatus(token);

    void IValueTaskSource<int>.OnCompleted(
        Action<object?> continuation, object? state, short token, ValueTaskSourceOnCompletedFlags flags) =>
        _read.OnCompleted(continuation, state, token, flags);

    private int Take(Memory<byte> space)
    {
        var count = Math.Min(space.Length, _input.Length);
        _input[..count].CopyTo(space);
        _input = _input[count..];
        return count;
    }
}
