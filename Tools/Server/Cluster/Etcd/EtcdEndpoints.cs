using System.Net.Security;
using System.Security.Authentication;
using Grpc.Core;
using Grpc.Net.Client;

namespace K2Fast.Server;

/// <summary>
/// Talks to one of etcd's endpoints at a time. Any failure ends every call on it, watches too, so that none is left waiting on a
/// member that has frozen. The next call goes to the next endpoint. Nothing is retried here: only the caller knows what is safe.
/// </summary>
/// <param name="tls">For the endpoints that are <c>https</c>.</param>
internal sealed class EtcdEndpoints(IReadOnlyList<Uri> endpoints, Func<SslClientAuthenticationOptions>? tls) : IDisposable
{
    private const int LongestReply = 64 * 1024 * 1024;

    /// <summary>A member that is cut off from the rest then fails its calls, instead of keeping silent.</summary>
    private static readonly Metadata RequireLeader = new() { { "hasleader", "true" } };

    private readonly Lock _lock = new();
    private GrpcChannel? _channel;
    private int _current;
    private bool _isDisposed;

    /// <param name="patience">Null for a call that lasts.</param>
    /// <exception cref="EtcdException">It failed, or took too long.</exception>
    public async Task<T> CallAsync<T>(
        Func<GrpcChannel, CallOptions, Task<T>> call, TimeSpan? patience, CancellationToken cancellation)
    {
        var (channel, endpoint) = Connect();
        using var limit = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        limit.CancelAfter(patience ?? Timeout.InfiniteTimeSpan);
        try
        {
            return await call(channel, new CallOptions(RequireLeader, cancellationToken: limit.Token)).ConfigureAwait(false);
        }
        catch (Exception failure) when (
            failure is RpcException or ObjectDisposedException or OperationCanceledException or IOException
            or InvalidOperationException)
        {
            cancellation.ThrowIfCancellationRequested();
            MoveOnFrom(channel);
            throw limit.IsCancellationRequested
                ? new EtcdException($"etcd at {endpoint.Authority} does not answer")
                : Explain(endpoint, failure);
        }
    }

    public void Dispose()
    {
        lock (_lock)
            _isDisposed = true;
        _channel?.Dispose();
    }

    private static EtcdException Explain(Uri endpoint, Exception failure)
    {
        var status = (failure as RpcException)?.Status;
        var isRefusal = status?.StatusCode is StatusCode.PermissionDenied or StatusCode.Unauthenticated;
        var reason = status?.Detail ?? failure.Message;
        for (var cause = status?.DebugException; cause is not null; cause = cause.InnerException)
        {
            isRefusal |= cause is AuthenticationException or System.Security.Cryptography.CryptographicException;
            reason = cause.Message;
        }

        return new EtcdException($"etcd at {endpoint.Authority}: {reason}".ReplaceLineEndings(" "), isRefusal);
    }

    private (GrpcChannel, Uri) Connect()
    {
        lock (_lock)
        {
            ObjectDisposedException.ThrowIf(_isDisposed, this);
            return (_channel ??= Open(endpoints[_current]), endpoints[_current]);
        }
    }

    /// <summary>Given an HTTP client, gRPC leaves connecting to it, and adds no back-off of its own.</summary>
    private GrpcChannel Open(Uri endpoint)
    {
        var handler = new SocketsHttpHandler { UseProxy = false, SslOptions = tls?.Invoke() ?? new() };
        return GrpcChannel.ForAddress(endpoint, new GrpcChannelOptions
        {
            HttpClient = new HttpClient(handler) { Timeout = Timeout.InfiniteTimeSpan },
            DisposeHttpClient = true,
            MaxReceiveMessageSize = LongestReply,
        });
    }

    private void MoveOnFrom(GrpcChannel failed)
    {
        lock (_lock)
        {
            if (_channel != failed)
                return;
            (_channel, _current) = (null, (_current + 1) % endpoints.Count);
        }

        failed.Dispose();
    }
}
