using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Sends a shard's answers, and holds back each that rests on a provisional version until the log is durable. Past the limit they
/// are dropped instead, and whoever asked asks again.
/// </summary>
internal sealed class Answers(Shard shard, Journal journal, CoreContext context) : IDisposable
{
    private readonly NativeBuffer _held = new(context.Budget.Buffers, keptCapacity: 256 * 1024);

    /// <summary>Answers a round of reads. Only a reader that has agreed to it gets a provisional version at once.</summary>
    public void Send(Timestamp transaction, in ReadRequest request, ReadResult read, ReadOnlySpan<byte> results)
    {
        var isProvisional = shard.IsProvisional(read.NewestVersion);
        var waits = isProvisional && !request.TakesProvisional;
        if (isProvisional)
            context.Settings.Note(waits ? RareBranch.ReadHeldForFlush : RareBranch.ProvisionalRead);

        var result = new Result(request.ReplyTo.Round, read with { IsProvisional = isProvisional && !waits });
        Send(request.ReplyTo.Coordinator, new Envelope(MessageKind.Result, shard.Id, transaction), result, results, waits);
    }

    /// <summary>
    /// Answers once all that the transaction can have read here is durable. A new owner's floor lies above every transaction that
    /// an earlier one served, and only such a transaction can have read what the log has lost.
    /// </summary>
    public void OnConfirm(Timestamp transaction, in Confirm confirm)
    {
        if (transaction < shard.Versions.MarkFloor)
        {
            context.Settings.Note(RareBranch.DependencyLost);
            context.Outbox.Refuse(confirm.ReplyTo, shard.Id, transaction, Refusal.OwnerChanged);
            return;
        }

        context.Settings.Note(RareBranch.ReadsConfirmed);
        var envelope = new Envelope(MessageKind.Result, shard.Id, transaction);
        var result = new Result(confirm.ReplyTo.Round, default(ReadResult));
        Send(confirm.ReplyTo.Coordinator, envelope, result, tail: default, waits: shard.IsProvisional(transaction));
    }

    /// <param name="waits">Whether it must wait until all that has been logged so far is durable.</param>
    public void Send<T>(ushort core, in Envelope envelope, in T body, ReadOnlySpan<byte> tail, bool waits) where T : unmanaged
    {
        if (!waits || journal.IsAllDurable)
        {
            tail.CopyTo(context.Outbox.ToCore(core, envelope, body, tail.Length));
            return;
        }

        journal.RequestFlush();
        var length = Unsafe.SizeOf<Envelope>() + Unsafe.SizeOf<T>() + tail.Length;
        if (!WaitingRoom.HasRoom(context, _held.Length, length))
            return;

        var space = Frame.Put(_held.Extend(Unsafe.SizeOf<Held>() + length), new Held(shard.Log.End, core, length));
        tail.CopyTo(Frame.Put(Frame.Put(space, envelope), body));
    }

    /// <summary>Sends those whose flush has ended.</summary>
    public void Poll()
    {
        ReadOnlySpan<byte> rest = _held.Span;
        while (!rest.IsEmpty && journal.IsDurable(MemoryMarshal.AsRef<Held>(rest).Position))
        {
            ref readonly var held = ref Frame.Take<Held>(ref rest);
            context.Outbox.Pass(held.Core, rest[..held.Length]);
            rest = rest[held.Length..];
        }

        if (rest.IsEmpty)
            _held.Clear();
        else if (rest.Length < _held.Length)
            _held.Consume(_held.Length - rest.Length);
    }

    public void Dispose() => _held.Dispose();

    /// <summary>Followed by the message.</summary>
    [StructLayout(LayoutKind.Sequential, Pack = 1)]
    private readonly record struct Held(long Position, ushort Core, int Length);
}
