using DotNext.Threading.Tasks;
using Microsoft.Extensions.ObjectPool;

namespace K2Fast.Client;

/// <summary>A call whose reply goes to its sender as it is.</summary>
internal sealed class PlainCall : Call
{
    private static readonly DefaultObjectPool<PlainCall> Pool = new(new DefaultPooledObjectPolicy<PlainCall>(), MostPooled);

    private readonly Completion _completion;

    public PlainCall() => _completion = new Completion(this);

    /// <summary>
    /// Sends a request. The task never fails: a broken connection, the deadline and cancellation give a lost reply.
    /// </summary>
    public static ValueTask<Reply> SendAsync(
        Connection connection, RequestHeader header, ReadOnlySpan<byte> operations, long deadline, CancellationToken cancellation)
    {
        var call = Pool.Get();
        var reply = call._completion.CreateTask(Timeout.InfiniteTimeSpan, CancellationToken.None);
        call.Send(connection, ref header, operations, deadline, cancellation);
        return reply;
    }

    public override void Execute() => _completion.TrySetResult(Reply);

    // The transport has already chosen the thread that the caller resumes on.
    private sealed class Completion(PlainCall call) : ValueTaskCompletionSource<Reply>(runContinuationsAsynchronously: false)
    {
        protected override void AfterConsumed()
        {
            Reset();
            call.Reset();
            Pool.Return(call);
        }
    }
}
