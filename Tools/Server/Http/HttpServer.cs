using System.Net;
using System.Net.Sockets;
using K2Fast.Runtime;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.AspNetCore.Server.Kestrel.Https;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace K2Fast.Server;

/// <summary>Serves <see cref="HttpRoutes"/> from the thread pool, so that the loops only post their figures.</summary>
/// <remarks>
/// HTTP is for monitoring only: metrics, the probes and the status page. Every answer is built from a <see cref="StatusBoard"/>
/// or from <see cref="Vitals"/>, so no request touches an engine, and a slow reader cannot hold up a loop.
/// </remarks>
internal sealed class HttpServer : IDisposable
{
    public const int MostConnections = 32;

    public static readonly TimeSpan Timeout = TimeSpan.FromSeconds(5);

    private readonly WebApplication _app;

    /// <exception cref="NodeException">The address will not do.</exception>
    public HttpServer(IPEndPoint address, TlsCredentials? tls, HttpRoutes routes)
    {
        // An empty builder reads no settings from the environment or the working folder, and logs nothing.
        var builder = WebApplication.CreateEmptyBuilder(new() { ContentRootPath = AppContext.BaseDirectory });
        builder.Services.AddSingleton<IHostLifetime, NoSignals>();
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => Configure(kestrel, address, tls));
        _app = builder.Build();
        _app.Run(routes.AnswerAsync);
        try
        {
            _app.Start();
        }
        catch (Exception failure) when (failure.GetBaseException() is SocketException cause)
        {
            ((IDisposable)_app).Dispose();
            throw Port.Failure(address, "--http", cause);
        }

        Url = new Uri(_app.Urls.Single());
    }

    /// <summary>With the real port, if port 0 was asked for.</summary>
    public Uri Url { get; }

    public void Dispose()
    {
        _app.StopAsync(new CancellationToken(canceled: true)).GetAwaiter().GetResult();
        ((IDisposable)_app).Dispose();
    }

    private static void Configure(KestrelServerOptions kestrel, IPEndPoint address, TlsCredentials? tls)
    {
        kestrel.AddServerHeader = false;
        kestrel.Limits.MaxConcurrentConnections = MostConnections;
        kestrel.Limits.RequestHeadersTimeout = kestrel.Limits.KeepAliveTimeout = Timeout;
        kestrel.Limits.MaxRequestBufferSize = kestrel.Limits.MaxRequestHeadersTotalSize = 16 * 1024;
        kestrel.Limits.MaxRequestBodySize = 0;
        kestrel.Listen(address, port =>
        {
            port.Protocols = HttpProtocols.Http1;
            if (tls is null)
                return;
            port.UseHttps(new TlsHandshakeCallbackOptions
            {
                HandshakeTimeout = Timeout,
                OnConnection = _ => ValueTask.FromResult(tls.ForAcceptingAnybody()),
            });
        });
    }

    /// <summary>The default lifetime would take SIGINT and SIGTERM, which are the node's.</summary>
    private sealed class NoSignals : IHostLifetime
    {
        public Task WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;
    }
}
