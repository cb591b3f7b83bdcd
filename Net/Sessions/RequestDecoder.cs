using System.Runtime.CompilerServices;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Sessions;

/// <summary>Turns a request's header, in which one place may hold different things, into the engine's typed requests.</summary>
internal static class RequestDecoder
{
    private const RequestOptions Modes = RequestOptions.AsOf | RequestOptions.Replay | RequestOptions.Replica;

    private const RequestOptions OnBatch = RequestOptions.ReadOnly | Modes;

    private const RequestOptions OnFirstStep = RequestOptions.Begin | RequestOptions.Commit | RequestOptions.ReadOnly
        | RequestOptions.Pinned | RequestOptions.AsOf | RequestOptions.Replica;

    private const RequestOptions Salvaging =
        RequestOptions.Begin | RequestOptions.ReadOnly | RequestOptions.Pinned | RequestOptions.Salvage;

    /// <summary>Hands a request to the engine. One whose options do not go together is malformed.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public static void Submit(RequestHandler requests, Session session, in RequestHeader header, OperationRun operations)
    {
        switch (header.Kind)
        {
            case RequestKind.Batch when Fits(header, OnBatch):
                var batch = new BatchRequest(header.Call, header.TimeoutMs, OptionsOf(header), header.Recorder, header.Name);
                requests.Batch(session, batch, operations);
                break;
            case RequestKind.Step when !Has(header, RequestOptions.Begin):
                if (Fits(header, RequestOptions.Commit))
                    requests.Step(session, StepOf(header), operations);
                else if (header.Options == RequestOptions.ReadOnly)
                    requests.Step(session, StepOf(header) with { IsRepeatable = true }, operations);
                else
                    requests.RejectStep(session, StepOf(header), Refusal.Malformed);
                break;
            case RequestKind.Step when Fits(header, OnFirstStep) || (header.Options & ~RequestOptions.AsOf) == Salvaging:
                requests.Begin(session, OptionsOf(header), StepOf(header), operations);
                break;
            case RequestKind.Settle when header.Options == RequestOptions.None:
                requests.Settle(session, new SettleRequest(header.Call, header.TimeoutMs, header.Recorder, header.Name));
                break;
            case RequestKind.Wait when header.Options == RequestOptions.None:
                requests.Wait(session, new SubscribeRequest(header.Call, header.Transaction, header.At), operations);
                break;
            case RequestKind.Feed when header.Options == RequestOptions.Begin:
                requests.OpenFeed(session, new SubscribeRequest(header.Call, header.Transaction, header.At), operations);
                break;
            case RequestKind.Feed when header.Options == RequestOptions.None && operations.Bytes.IsEmpty:
                requests.NextPage(session, header.Call, header.Transaction);
                break;
            case RequestKind.Batch or RequestKind.Step or RequestKind.Settle or RequestKind.Wait or RequestKind.Feed:
                requests.Reject(session, header.Call, Refusal.Malformed);
                break;
            default:
                requests.Reject(session, header.Call, Verdict.Unknown(Refusal.UnknownRequest, (byte)header.Kind));
                break;
        }
    }

    private static bool Has(in RequestHeader header, RequestOptions option) => (header.Options & option) != 0;

    /// <summary>Whether a header has only allowed options, and no more than one read mode.</summary>
    private static bool Fits(in RequestHeader header, RequestOptions allowed) =>
        (header.Options & ~allowed) == 0
        && (header.Options & Modes) is RequestOptions.None or RequestOptions.AsOf or RequestOptions.Replay
            or RequestOptions.Replica;

    private static StepRequest StepOf(in RequestHeader header) => new(
        header.Call, header.TimeoutMs, header.Transaction, Has(header, RequestOptions.Commit), header.Recorder, header.Name);

    private static TransactionOptions OptionsOf(in RequestHeader header)
    {
        var options = new TransactionOptions
        {
            IsReadOnly = Has(header, RequestOptions.ReadOnly),
            IsPinned = Has(header, RequestOptions.Pinned),
            Salvages = Has(header, RequestOptions.Salvage),
        };
        return (header.Options & Modes) switch
        {
            RequestOptions.None => options,
            RequestOptions.AsOf when options.Salvages => options with { Mode = ReadMode.Replica, At = header.At },
            RequestOptions.AsOf => options with { Mode = ReadMode.AsOf, At = header.At },
            RequestOptions.Replay => options with { Mode = ReadMode.Replay, At = header.At },
            _ when header.Terms.Staleness == ReplicaTerms.Exact => options with { Mode = ReadMode.Exact },
            _ => options with { Mode = ReadMode.Replica, Staleness = header.Terms.Staleness },
        };
    }
}
