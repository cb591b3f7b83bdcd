using System.Net;
using System.Text;
using System.Text.Json;
using K2Fast.Engine;
using Microsoft.AspNetCore.Http;
using Prometheus;

namespace K2Fast.Server;

/// <summary>What is at each path, and who may read it. Nothing can be changed through any of them.</summary>
/// <param name="tokens">Null to answer anybody.</param>
internal sealed class HttpRoutes(Vitals vitals, Surveyor surveyor, TokenWatch? tokens)
{
    /// <summary>Trusted types make it an error for the page's own script to turn any text into markup.</summary>
    private const string Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        + "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

    public async Task AnswerAsync(HttpContext context)
    {
        var response = context.Response;
        response.Headers.ContentSecurityPolicy = Policy;
        response.Headers.XContentTypeOptions = "nosniff";
        response.Headers.CacheControl = "no-store";
        if (!HttpMethods.IsGet(context.Request.Method) && !HttpMethods.IsHead(context.Request.Method))
        {
            response.Headers.Allow = "GET, HEAD";
            await SayAsync(response, HttpStatusCode.MethodNotAllowed, "everything here can only be read").ConfigureAwait(false);
            return;
        }

        using var timeout = CancellationTokenSource.CreateLinkedTokenSource(context.RequestAborted);
        timeout.CancelAfter(HttpServer.Timeout);
        try
        {
            await RouteAsync(context, timeout.Token).ConfigureAwait(false);
        }
        catch (OperationCanceledException) when (!response.HasStarted)
        {
            await SayAsync(response, HttpStatusCode.ServiceUnavailable, Vitals.NoAnswer).ConfigureAwait(false);
        }
    }

    private static Task SayAsync(HttpResponse response, HttpStatusCode status, string message)
    {
        (response.StatusCode, response.ContentType) = ((int)status, "text/plain; charset=utf-8");
        return response.WriteAsync(message + "\n");
    }

    private static Task SayHowAsync(HttpResponse response, string? trouble) =>
        SayAsync(response, trouble is null ? HttpStatusCode.OK : HttpStatusCode.ServiceUnavailable, trouble ?? "ok");

    private static string SecretOf(HttpRequest request) =>
        request.Headers.Authorization.ToString().Split(' ', 2, StringSplitOptions.TrimEntries) is [var scheme, var secret]
        && scheme.Equals("Bearer", StringComparison.OrdinalIgnoreCase)
            ? secret
            : "";

    private static async Task SendMetricsAsync(HttpResponse response, StatusBoard board, CancellationToken cancellation)
    {
        var metrics = NodeMetrics.Of(await board.ReadAsync(cancellation).ConfigureAwait(false));
        response.ContentType = PrometheusConstants.TextContentTypeWithVersionAndEncoding;
        await metrics.CollectAndExportAsTextAsync(response.Body, response.HttpContext.RequestAborted).ConfigureAwait(false);
    }

    /// <summary>Any web site could point a name of its own at loopback, and so have a visitor's browser read the keys.</summary>
    private static bool ReachesLoopbackByName(HttpContext context) =>
        IPAddress.IsLoopback(context.Connection.LocalIpAddress!)
        && context.Request.Host.Host is var host and not "localhost" && !IPAddress.TryParse(host, out _);

    private Task RouteAsync(HttpContext context, CancellationToken cancellation)
    {
        var (path, response) = (context.Request.Path.Value ?? "", context.Response);
        return path switch
        {
            "/health" => SayHowAsync(response, vitals.Illness),
            "/ready" => SayIfReadyAsync(response, cancellation),
            "/" => SendPageAsync(context),
            "/metrics" => ForAdminAsync(context, board => SendMetricsAsync(response, board, cancellation)),
            "/status.json" when tokens is null && ReachesLoopbackByName(context) =>
                SayAsync(response, HttpStatusCode.Forbidden, "without tokens, ask by IP address or as localhost"),
            "/status.json" => ForAdminAsync(context, board => SendReportAsync(context, board, cancellation)),
            _ => PageFile.Find(path)?.SendAsync(response)
                ?? SayAsync(response, HttpStatusCode.NotFound, "the status page is at /, beside /metrics, /health and /ready"),
        };
    }

    /// <summary>Returns why the caller is refused, or null.</summary>
    private (HttpStatusCode Status, string Reason)? Challenge(HttpContext context)
    {
        if (tokens is null)
            return null;
        if (tokens.Current.Find(Encoding.UTF8.GetBytes(SecretOf(context.Request))) is { } token)
            return new Grant(token.Entries).IsAdmin ? null : (HttpStatusCode.Forbidden, "this needs an admin of all keys");

        context.Response.Headers.WWWAuthenticate = "Bearer";
        return (HttpStatusCode.Unauthorized, "send an admin token as `Authorization: Bearer TOKEN`");
    }

    private Task ForAdminAsync(HttpContext context, Func<StatusBoard, Task> send) =>
        Challenge(context) is var (status, reason) ? SayAsync(context.Response, status, reason)
        : vitals.Board is { } board ? send(board)
        : SayHowAsync(context.Response, Vitals.Starting);

    /// <summary>The page holds no data, and is itself what asks for a token. So it is sent with a refusal too.</summary>
    private Task SendPageAsync(HttpContext context)
    {
        context.Response.StatusCode = (int)(Challenge(context)?.Status ?? HttpStatusCode.OK);
        return PageFile.Find("/index.html")!.SendAsync(context.Response);
    }

    private async Task SayIfReadyAsync(HttpResponse response, CancellationToken cancellation) =>
        await SayHowAsync(response, await vitals.ObstacleAsync(cancellation).ConfigureAwait(false)).ConfigureAwait(false);

    private async Task SendReportAsync(HttpContext context, StatusBoard board, CancellationToken cancellation)
    {
        var token = tokens is null ? null : SecretOf(context.Request);
        var report = ClusterReport.Of(await surveyor.SurveyAsync(board, token, cancellation).ConfigureAwait(false));
        context.Response.ContentType = "application/json";
        await JsonSerializer.SerializeAsync(
            context.Response.Body, report, ClusterJson.Default.ClusterReport, context.RequestAborted).ConfigureAwait(false);
    }
}
