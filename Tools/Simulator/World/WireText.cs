using System.Text;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>Messages and frames as the trace shows them.</summary>
internal static class WireText
{
    private const int ShownValueBytes = 24;

    public static string OfCore(int core) => $"core {CoreId.NodeOf(core)}.{CoreId.IndexOf(core)}";

    public static string OfMessage(ReadOnlySpan<byte> body)
    {
        var envelope = Frame.Take<Envelope>(ref body);
        var details = envelope.Kind switch
        {
            MessageKind.Execute or MessageKind.ViewRead => Of(new Execute(envelope.Transaction, body)),
            MessageKind.Reserve => $"round {Frame.Take<Reserve>(ref body).ReplyTo.Round}{OfOperations(body)}",
            MessageKind.RunBatch => Fields(Frame.Take<RunBatch>(ref body)) + OfOperations(body),
            MessageKind.BatchDone => Fields(Frame.Take<BatchDone>(ref body)),
            MessageKind.Confirm => $"round {Frame.Take<Confirm>(ref body).ReplyTo.Round}",
            MessageKind.Result => Of(Frame.Take<Result>(ref body), body),
            MessageKind.Vote => Fields(Frame.Take<Vote>(ref body)),
            MessageKind.Push => Fields(Frame.Take<Push>(ref body)),
            MessageKind.Finalize => Fields(Frame.Take<Finalize>(ref body)),
            MessageKind.Finalized => Fields(Frame.Take<Finalized>(ref body)),
            MessageKind.Settle => Fields(Frame.Take<Settle>(ref body).Name),
            MessageKind.Liveness => Fields(Frame.Take<Liveness>(ref body)),
            MessageKind.Follow => Fields(Frame.Take<Follow>(ref body)),
            MessageKind.StatusQuery => Fields(Frame.Take<StatusQuery>(ref body)),
            MessageKind.StatusReply => Fields(Frame.Take<StatusReply>(ref body)),
            MessageKind.Shipment => Fields(Frame.Take<Shipment>(ref body)),
            MessageKind.Progress => Fields(Frame.Take<Progress>(ref body)),
            MessageKind.Decided => Fields(Frame.Take<Decided>(ref body)),
            MessageKind.Blocked => Fields(Frame.Take<Blocked>(ref body)),
            MessageKind.Heartbeat => Fields(Frame.Take<Heartbeat>(ref body)),
            MessageKind.AskHeartbeat => Fields(Frame.Take<AskHeartbeat>(ref body)),
            MessageKind.WatchRange => Fields(Frame.Take<WatchRange>(ref body)) + OfOperations(body),
            MessageKind.Changed => Fields(Frame.Take<Changed>(ref body)),
            MessageKind.ReadChanges => Fields(Frame.Take<ReadChanges>(ref body)) + OfOperations(body),
            MessageKind.ChangePage => Fields(Frame.Take<ChangePage>(ref body)),
            _ => "",
        };
        return $"{envelope.Kind} {envelope.Transaction} shard {envelope.Shard} {details}";
    }

    public static string OfRequest(ReadOnlySpan<byte> body) =>
        Frame.TryTake(ref body, out RequestHeader header)
            ? $"call {header.Call} {header.Kind} {header.Transaction} ({header.Options}){OfOperations(body)}"
            : "hello";

    public static string OfReply(ReadOnlySpan<byte> body)
    {
        var header = Frame.Take<ReplyHeader>(ref body);
        return header.Error != ErrorCode.None ? $"call {header.Call} {header.Error.Name()}: {Encoding.UTF8.GetString(body)}"
            : header.Call == 0 ? "welcome"
            : MapCodec.TryDecode(body) is { } map ? $"call {header.Call} map {map.Version}"
            : $"call {header.Call} at {header.Timestamp} ({header.Options}){OfOperations(body)}";
    }

    private static string Of(in Execute execute) =>
        $"round {execute.Header.Read.ReplyTo.Round}, sequence {execute.Sequence}, role {execute.Header.Role}"
        + $", recorder {execute.Header.Recorder}"
        + (execute.Header.Read.View == 0 ? "" : $", below {execute.Header.Read.Below} in view {execute.Header.Read.View}")
        + (execute.Epoch == 0 ? "" : $", having read from epoch {execute.Epoch}")
        + (execute.Header.Reservation == default ? "" : $", reserved as {execute.Header.Reservation}")
        + OfOperations(execute.Claims) + OfOperations(execute.Writes) + OfOperations(execute.Reads);

    private static string Of(Result result, ReadOnlySpan<byte> results) =>
        Fields(result) + (result.Refusal == Refusal.None ? OfOperations(results) : "");

    private static string Fields(object record) => record.ToString()![(record.GetType().Name.Length + 1)..];

    private static string OfOperations(ReadOnlySpan<byte> operations)
    {
        var text = new StringBuilder();
        foreach (var operation in new Operations(operations))
        {
            var operand = operation.Kind == OperationKind.Scan ? Scan.Of(operation).To : operation.Operand;
            text.Append("; ").Append(operation.Kind);
            if (!operation.Key.IsEmpty)
                text.Append(' ').Append(KeyText.Quote(operation.Key));
            if (!operand.IsEmpty)
                text.Append(' ').Append(KeyText.Quote(operand[..Math.Min(operand.Length, ShownValueBytes)]));
        }

        return text.ToString();
    }
}
