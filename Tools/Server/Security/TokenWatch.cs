using K2Fast.Sessions;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>Follows a file of tokens by reading it again and again, which works on any file system and through links.</summary>
internal sealed class TokenWatch : ITokenSource, IDisposable
{
    private static readonly TimeSpan BetweenLooks = TimeSpan.FromMilliseconds(250);

    private readonly string _path;
    private readonly TroubleList _troubles;
    private readonly ILogger _logger;
    private readonly PeriodicTimer _timer;
    private readonly Task _following;
    private volatile TokenSet _current;

    /// <exception cref="NodeException">The file cannot be read, or has a mistake.</exception>
    public TokenWatch(string path, TroubleList troubles, ILogger logger)
    {
        (_path, _troubles, _logger) = (path, troubles, logger);
        var content = ConfigFile.Load(path);
        _current = Take(content);
        _timer = new PeriodicTimer(BetweenLooks);
        _following = FollowAsync(content);
    }

    public TokenSet Current => _current;

    public void Dispose()
    {
        _timer.Dispose();
        _following.Wait();
    }

    private async Task FollowAsync(byte[] taken)
    {
        var isBroken = false;
        while (await _timer.WaitForNextTickAsync().ConfigureAwait(false))
        {
            try
            {
                var content = ConfigFile.Load(_path);
                if (!isBroken && content.AsSpan().SequenceEqual(taken))
                    continue;
                (_current, taken, isBroken) = (Take(content), content, false);
                _troubles.Clear(TroubleKind.TokenFile);
            }
            catch (NodeException failure)
            {
                // A slip in an editor must not throw every client out.
                isBroken = true;
                _troubles.Raise(new(
                    TroubleKind.TokenFile, "", $"the tokens stay as they were, and none has been revoked: {failure.Message}",
                    "mend the file, which the node then reads by itself"));
            }
        }
    }

    private TokenSet Take(byte[] content)
    {
        var tokens = new TokenSet(TokenFile.Parse(_path, content));
        _logger.ZLogInformation($"tokens in {_path}: {tokens.Count}");
        return tokens;
    }
}
