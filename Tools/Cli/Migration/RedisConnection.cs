using StackExchange.Redis;

namespace K2Fast.Cli.Migration;

/// <summary>A client of Redis that cannot write, and whose failures are worded for the user.</summary>
internal sealed class RedisConnection(ConnectionMultiplexer client, SourceUrl url) : IDisposable
{
    /// <summary>The client refuses any other command, also among those that it would send of its own accord.</summary>
    private static readonly HashSet<string> Commands =
        ["AUTH", "PING", "SELECT", "INFO", "CLUSTER", "ASKING", "READONLY", "READWRITE", "SCAN", "TYPE", "STRLEN", "GET", "PTTL"];

    public ConnectionMultiplexer Client => client;

    public static async Task<RedisConnection> OpenAsync(
        SourceUrl url, SourceTls? tls, TimeSpan timeout, CancellationToken cancellation)
    {
        await RedisProbe.CheckAsync(url, tls, timeout, cancellation);
        var milliseconds = (int)timeout.TotalMilliseconds;
        var options = new ConfigurationOptions
        {
            EndPoints = { { url.Address.Host, url.Address.Port } },
            User = url.User,
            Password = url.Password,
            Ssl = tls is not null,
            SslClientAuthenticationOptions = tls is null ? null : tls.NewOptions,
            Protocol = RedisProtocol.Resp2,
            CommandMap = CommandMap.Create(Commands),
            AllowAdmin = true,
            TieBreaker = "",
            ConfigurationChannel = "",
            BacklogPolicy = BacklogPolicy.FailFast,
            AbortOnConnectFail = true,
            ConnectRetry = 1,
            ConnectTimeout = milliseconds,
            AsyncTimeout = milliseconds,
        };
        return new RedisConnection(await AwaitAsync(ConnectionMultiplexer.ConnectAsync(options), url, cancellation), url);
    }

    public static CommandException LacksRights(SourceUrl url, string refusal) => url.Fault(
        ErrorCode.Denied,
        "refuses; the user needs +@read +@connection +info +cluster|nodes +cluster|slots, and --prefix if it has only some keys",
        refusal);

    /// <summary>The client's calls cannot be cancelled, only left behind.</summary>
    public Task<T> AwaitAsync<T>(Task<T> call, CancellationToken cancellation) => AwaitAsync(call, url, cancellation);

    public void Dispose() => client.Dispose();

    private static async Task<T> AwaitAsync<T>(Task<T> call, SourceUrl url, CancellationToken cancellation)
    {
        try
        {
            return await call.WaitAsync(cancellation);
        }
        catch (RedisServerException refusal) when (refusal.Message.StartsWith("NOPERM", StringComparison.Ordinal))
        {
            throw LacksRights(url, refusal.Message);
        }
        catch (RedisServerException refusal)
        {
            throw url.Fault(ErrorCode.Unavailable, "refuses to be read", refusal.Message);
        }
        catch (RedisTimeoutException)
        {
            throw url.Fault(ErrorCode.Unavailable, "has stopped answering", "it timed out");
        }
        catch (RedisConnectionException)
        {
            throw url.Fault(ErrorCode.Unavailable, "has stopped answering", "the connection is lost");
        }
    }
}
