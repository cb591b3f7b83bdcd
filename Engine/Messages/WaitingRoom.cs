using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Messages that a shard cannot take yet. Past the limit they are dropped, and their senders repeat them.</summary>
internal sealed class WaitingRoom(CoreContext context) : IDisposable
{
    private NativeBuffer _held = new(context.Budget.Buffers);
    private NativeBuffer _released = new(context.Budget.Buffers);

    public bool IsEmpty => _held.Length == 0;

    public int Bytes => _held.Length;

    /// <summary>Whether a message may join so many bytes of others.</summary>
    public static bool HasRoom(CoreContext context, int heldBytes, int length) =>
        heldBytes == 0 || (heldBytes < context.Settings.HeldMessageBytes && length <= context.Budget.Buffers.Room / 2);

    public void Hold(ReadOnlySpan<byte> message)
    {
        if (!HasRoom(context, _held.Length, message.Length))
            return;
        _held.Append(message.Length);
        _held.Append(message);
    }

    public void Clear() => _held.Clear();

    /// <summary>Returns the held messages, in order. The caller may hold any of them again as it goes.</summary>
    public HeldMessages Release()
    {
        (_held, _released) = (_released, _held);
        return new HeldMessages(_released);
    }

    public void Dispose()
    {
        _held.Dispose();
        _released.Dispose();
    }
}

/// <summary>Walks messages that each follow their length, and empties their buffer at the end.</summary>
internal ref struct HeldMessages(NativeBuffer buffer)
{
    private ReadOnlySpan<byte> _rest = buffer.Span;

    public ReadOnlySpan<byte> Current { get; private set; }

    public readonly HeldMessages GetEnumerator() => this;

    public bool MoveNext()
    {
        if (_rest.IsEmpty)
        {
            buffer.Clear();
            return false;
        }

        var length = Frame.Take<int>(ref _rest);
        Current = _rest[..length];
        _rest = _rest[length..];
        return true;
    }
}
