using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>
/// Asks the other members for their status, as <c>k2fast status</c> does, and with the token of whoever wants to know. So a node
/// can show nobody more than the others would.
/// </summary>
/// <param name="address">Where clients reach this node.</param>
internal sealed class Surveyor(NodeSettings settings, ServerAddress address, TlsCredentials? tls) : IDisposable
{
    /// <summary>Each survey takes a connection to every member.</summary>
    private const int MostAtOnce = 2;

    private readonly SemaphoreSlim _turns = new(MostAtOnce);

    public async Task<Survey> SurveyAsync(StatusBoard board, string? token, CancellationToken cancellation)
    {
        if (settings.Cluster is null)
            return await OwnAsync(board, "", cancellation).ConfigureAwait(false);

        var options = new K2ClientOptions
        {
            Deadline = Survey.Timeout,
            Trust = tls is null ? null : new ServerTrust(tls.Authorities, TlsFolder.AuthorityFile),
            Resolver = settings.Runtime.Resolver,
            Token = token,
            AllowUnencryptedToken = settings.Insecure,
        };
        if (!await _turns.WaitAsync(Survey.Timeout, cancellation).ConfigureAwait(false))
            return await OwnAsync(board, "not asked, as too many ask at once", cancellation).ConfigureAwait(false);
        try
        {
            await using var db = await K2Client.ConnectAsync($"{address}", options, cancellation).ConfigureAwait(false);
            return await Survey.TakeAsync(db, cancellation).ConfigureAwait(false);
        }
        catch (K2Exception failure)
        {
            return await OwnAsync(board, $"not asked, as {failure.Message}", cancellation).ConfigureAwait(false);
        }
        finally
        {
            _turns.Release();
        }
    }

    public void Dispose() => _turns.Dispose();

    private async Task<Survey> OwnAsync(StatusBoard board, string whyNoOthers, CancellationToken cancellation)
    {
        var (own, map) = (await board.ReadAsync(cancellation).ConfigureAwait(false), board.Map);
        var answers = map.Members.Select(member => own.Member is null || own.Member.Name == member.Name
            ? new Answer(member with { Address = $"{address}" }, own, null)
            : new Answer(member, null, whyNoOthers));
        return new Survey(own, map, [.. answers]);
    }
}
