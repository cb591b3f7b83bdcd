namespace K2Fast.Resp;

/// <summary>The commands between a <c>MULTI</c> and its <c>EXEC</c>.</summary>
internal sealed class MultiQueue(RespProtocol protocol) : IDisposable
{
    public Run Queued { get; } = new(protocol.NewBuffer());

    public bool IsOpen { get; private set; }

    /// <summary>A command could not be queued, so <c>EXEC</c> must run none.</summary>
    public bool IsSpoiled { get; private set; }

    /// <summary>In bytes.</summary>
    public int Length => Queued.Length;

    public void Open() => IsOpen = true;

    public void Add(Arguments arguments) => Queued.Add(arguments, isQueued: true);

    public void AddReply(ReadOnlySpan<byte> reply) => Queued.AddReply(reply, isQueued: true);

    public void Spoil() => IsSpoiled = IsOpen;

    public void Close()
    {
        (IsOpen, IsSpoiled) = (false, false);
        Queued.Clear();
    }

    public void Dispose() => Queued.Dispose();
}
