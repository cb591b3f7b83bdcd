using System.Net.Security;
using System.Net.Sockets;
using System.Security.Authentication;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Cli.Migration;

/// <summary>
/// Checks that a Redis answers at the address and accepts the login. The client library would try until its time is up, and then
/// give much the same message whatever the cause.
/// </summary>
internal static class RedisProbe
{
    private const int LongestReply = 4_096;

    /// <summary>Its reply is one line. It is long, so that a server of another protocol does not wait for more.</summary>
    private static readonly string[] Greeting = ["TYPE", "a key that k2fast import asks about, to see what answers"];

    public static async Task CheckAsync(SourceUrl url, SourceTls? tls, TimeSpan timeout, CancellationToken cancellation)
    {
        using var limit = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        limit.CancelAfter(timeout);
        try
        {
            await using var socket = await Resolver.Default.ConnectAsync(url.Address, limit.Token);
            await using Stream stream = tls is null ? socket : new SslStream(socket);
            if (stream is SslStream secure)
                await secure.AuthenticateAsClientAsync(tls!.NewOptions(url.Address.Host), limit.Token);
            await LogInAsync(stream, url, limit.Token);
        }
        catch (AuthenticationException failure)
        {
            throw url.Untrusted(failure.GetBaseException().Message);
        }
        catch (Exception failure) when (failure is SocketException or IOException)
        {
            throw url.Unreadable(failure.GetBaseException().Message);
        }
        catch (OperationCanceledException) when (!cancellation.IsCancellationRequested)
        {
            throw url.Unreadable("it timed out");
        }
    }

    private static async Task LogInAsync(Stream stream, SourceUrl url, CancellationToken cancellation)
    {
        // The password goes only to what has answered as Redis does. Other errors, such as MOVED, are about the greeting's key.
        var greeted = await ReplyToAsync(Greeting);
        if (greeted.StartsWith("-DENIED", StringComparison.Ordinal))
            throw url.Fault(ErrorCode.Denied, "refuses the connection", greeted[1..]);

        if (url is { User: null, Password: null })
        {
            if (greeted.StartsWith("-NOAUTH", StringComparison.Ordinal))
                throw url.Fault(ErrorCode.Denied, "wants a password; set REDISCLI_AUTH, or write redis://:PASSWORD@HOST");
        }
        else if (await ReplyToAsync("AUTH", url.User, url.Password ?? "") is ['-', .. var refusal])
        {
            throw url.Password is null
                ? url.Fault(ErrorCode.Denied, "wants a password; a colon goes before it, as in redis://:PASSWORD@HOST")
                : url.Fault(ErrorCode.Denied, "refuses the login", refusal);
        }

        // The library does not count itself connected without this.
        if (await ReplyToAsync("PING") is var pinged && pinged.StartsWith("-NOPERM", StringComparison.Ordinal))
            throw RedisConnection.LacksRights(url, pinged[1..]);
        if (url.Database != 0 && await ReplyToAsync("SELECT", $"{url.Database}") is ['-', .. var reason])
            throw url.Fault(ErrorCode.Invalid, $"has no database {url.Database} to read", reason);

        async Task<string> ReplyToAsync(params string?[] command) => await AskAsync(stream, command, cancellation)
            ?? throw url.Unreadable("what listens there does not answer as Redis does");
    }

    /// <summary>Returns a reply of one line, or null if what comes is no such reply.</summary>
    private static async Task<string?> AskAsync(Stream stream, string?[] command, CancellationToken cancellation)
    {
        string[] words = [.. command.OfType<string>().Select(word => $"${Encoding.UTF8.GetByteCount(word)}\r\n{word}\r\n")];
        await stream.WriteAsync(Encoding.UTF8.GetBytes($"*{words.Length}\r\n{string.Concat(words)}"), cancellation);
        var (reply, length) = (new byte[LongestReply], 0);
        while (await stream.ReadAsync(reply.AsMemory(length), cancellation) is > 0 and var count && (char)reply[0] is '+' or '-')
        {
            if (reply.AsSpan(0, length += count).IndexOf("\r\n"u8) is >= 0 and var end)
                return Encoding.UTF8.GetString(reply, 0, end);
            if (length == reply.Length)
                break;
        }

        return null;
    }
}
