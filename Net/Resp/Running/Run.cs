using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>
/// Commands in the order in which they came, to be run as one transaction if they can be. The replies that were known without any
/// data stand among them, so that a <c>PING</c> or a <c>MULTI</c> does not end the run.
/// </summary>
internal sealed class Run(NativeBuffer entries) : IDisposable
{
    private const int MostEntries = 1024, FullBytes = 1024 * 1024;

    public int Count { get; private set; }

    /// <summary>In bytes.</summary>
    public int Length => entries.Length;

    public bool IsEmpty => Count == 0;

    public bool IsFull => Count >= MostEntries || Length >= FullBytes;

    public Entries this[Range bytes] => new(entries.Span[bytes]);

    public void Add(Arguments arguments, bool isQueued = false) =>
        Add(new EntryHeader(arguments.Bulks.Length, arguments.Count, arguments.Command.Number, isQueued), arguments.Bulks);

    public void AddReply(ReadOnlySpan<byte> reply, bool isQueued = false) =>
        Add(new EntryHeader(reply.Length, 0, EntryHeader.Reply, isQueued), reply);

    /// <summary>Adds an <c>EXEC</c>, followed by what it is to run.</summary>
    public void AddExec(Run queued)
    {
        Add(new EntryHeader(0, queued.Count, CommandTable.Exec.Number, IsQueued: false), default);
        entries.Append(queued[..].Rest);
        Count += queued.Count;
    }

    /// <summary>Where the entry at that offset ends or, if it is an <c>EXEC</c>, the last of its commands.</summary>
    public int EndOfCommandAt(int offset)
    {
        var rest = this[offset..];
        rest.MoveNext();
        for (var ahead = rest; ahead.MoveNext() && ahead.Current.IsQueued;)
            rest = ahead;
        return Length - rest.Rest.Length;
    }

    public void Clear()
    {
        entries.Clear();
        Count = 0;
    }

    public void Dispose() => entries.Dispose();

    private void Add(in EntryHeader header, ReadOnlySpan<byte> body)
    {
        body.CopyTo(Frame.Put(entries.Extend(Unsafe.SizeOf<EntryHeader>() + body.Length), header));
        Count++;
    }
}

/// <param name="Count">A command's arguments, or an <c>EXEC</c>'s commands.</param>
/// <param name="Command">Its <see cref="Resp.Command.Number"/>, or <see cref="Reply"/>.</param>
/// <param name="IsQueued">It belongs to the <c>EXEC</c> before it.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct EntryHeader(int BodyBytes, int Count, short Command, bool IsQueued)
{
    public const short Reply = -1;
}

/// <summary>A command of a <see cref="Run"/>, or a reply that is known already.</summary>
internal readonly ref struct Entry(EntryHeader header, ReadOnlySpan<byte> body)
{
    /// <summary>Null for a reply.</summary>
    public Command? Command => header.Command == EntryHeader.Reply ? null : CommandTable.At(header.Command);

    public int Count => header.Count;

    public bool IsQueued => header.IsQueued;

    /// <summary>The reply, or the command's arguments.</summary>
    public ReadOnlySpan<byte> Body { get; } = body;

    public Arguments Arguments => new(Command!, header.Count, Body);
}

/// <summary>Walks some entries of a <see cref="Run"/>.</summary>
internal ref struct Entries(ReadOnlySpan<byte> bytes)
{
    public ReadOnlySpan<byte> Rest { get; private set; } = bytes;

    public Entry Current { get; private set; }

    /// <summary>Whether any of them needs data.</summary>
    public readonly bool HasCommands => Any(static command => true);

    public readonly bool MayWrite => Any(static command => command.MayWrite);

    public readonly Entries GetEnumerator() => this;

    public bool MoveNext()
    {
        if (Rest.IsEmpty)
            return false;
        var header = MemoryMarshal.Read<EntryHeader>(Rest);
        var rest = Rest[Unsafe.SizeOf<EntryHeader>()..];
        Current = new Entry(header, rest[..header.BodyBytes]);
        Rest = rest[header.BodyBytes..];
        return true;
    }

    private readonly bool Any(Func<Command, bool> holds)
    {
        foreach (var entry in this)
        {
            if (entry.Command is { } command && holds(command))
                return true;
        }

        return false;
    }
}
