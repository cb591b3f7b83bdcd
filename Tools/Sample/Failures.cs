using K2Fast.Client;
using Microsoft.AspNetCore.Diagnostics;

namespace K2Fast.Sample;

/// <summary>Tells a caller whether to mend the request, or to send it again. Every request here is safe to repeat.</summary>
internal sealed class Failures : IExceptionHandler
{
    public async ValueTask<bool> TryHandleAsync(HttpContext httpContext, Exception exception, CancellationToken cancellationToken)
    {
        var answer = exception switch
        {
            BadHttpRequestException refusal => Results.Problem(refusal.Message, statusCode: refusal.StatusCode),
            K2Exception { Code: ErrorCode.TooLarge } =>
                Results.Problem("a name or the order is too long", statusCode: StatusCodes.Status400BadRequest),
            K2Exception { IsTransient: true } or K2Exception { Code: ErrorCode.OutcomeUnknown } =>
                Results.Problem("try again", statusCode: StatusCodes.Status503ServiceUnavailable),
            _ => null,
        };

        if (answer is not null)
            await answer.ExecuteAsync(httpContext);
        return answer is not null;
    }
}
