using System.Globalization;
using System.Text.RegularExpressions;
using K2Fast.Protocol;

namespace K2Fast.Cli.Migration;

internal enum SourceKind
{
    Redis,
    Etcd,
}

/// <summary>
/// Where a Redis or an etcd runs, and who logs in to it. No message repeats any of the text but a valid address, since a mistyped
/// URL can have its password anywhere.
/// </summary>
internal sealed partial record SourceUrl(SourceKind Kind, ServerAddress Address, bool UsesTls)
{
    private const string RedisForm = "redis://[USER[:PASSWORD]@]HOST[:PORT][/DB]";
    private const string EtcdForm = "etcd://[USER[:PASSWORD]@]HOST[:PORT]";

    public string? User { get; private init; }

    public string? Password { get; private init; }

    /// <summary>The number of one of Redis's databases.</summary>
    public int Database { get; private init; }

    /// <summary>Also if the scheme is wrong or missing. A path may look the same, so a file that exists is never a URL.</summary>
    public static bool IsMeantBy(string text) =>
        (Scheme().IsMatch(text) || ServerAddress.TryParse(text) is not null) && !File.Exists(text);

    /// <summary>For a message that repeats an argument, which may be a URL in the wrong place.</summary>
    public static string HideLogins(string message, string[] arguments)
    {
        foreach (var argument in arguments)
        {
            if (argument.Split("://", 2) is [_, var rest] && rest.LastIndexOf('@') is > 0 and var at)
                message = message.Replace(rest[..(at + 1)], "...@", StringComparison.Ordinal);
        }

        return message;
    }

    /// <param name="variable">Reads the environment, for what the URL leaves out.</param>
    public static SourceUrl Parse(string text, Func<string, string?> variable)
    {
        var scheme = Scheme().Match(text);
        var (kind, usesTls) = scheme.Value.ToLowerInvariant() switch
        {
            "redis://" => (SourceKind.Redis, false),
            "rediss://" => (SourceKind.Redis, true),
            "etcd://" => (SourceKind.Etcd, false),
            "etcds://" => (SourceKind.Etcd, true),
            _ => throw new UsageException("the source is a file, redis://HOST or etcd://HOST; rediss:// and etcds:// use TLS"),
        };
        var (form, defaultPort) = kind == SourceKind.Redis ? (RedisForm, 6379) : (EtcdForm, 2379);

        // The login ends at the last @, so that a password needs no escapes but for a percent sign.
        var rest = text[scheme.Length..];
        var at = rest.LastIndexOf('@');
        var (user, password) = Split(rest[..Math.Max(at, 0)], ':');
        var (host, path) = Split(rest[(at + 1)..], '/');
        var address = (host is null ? null : ServerAddress.TryParse(host) ?? ServerAddress.TryParse($"{host}:{defaultPort}"))
            ?? throw new UsageException($"the source needs one host, and a port from 1 to 65535 if any: {form}");

        var database = 0;
        if (path is not null && kind == SourceKind.Etcd)
            throw new UsageException($"nothing follows the port in {form}; --prefix chooses keys");
        if (path is not null && !int.TryParse(path, NumberStyles.None, CultureInfo.InvariantCulture, out database))
            throw new UsageException($"only a database's number follows the port in {form}");

        var url = new SourceUrl(kind, address, usesTls) { User = Decode(user), Password = Decode(password), Database = database };
        return kind == SourceKind.Redis
            ? url with { Password = url.Password ?? variable("REDISCLI_AUTH") }
            : url.WithEtcdLogin(variable);
    }

    /// <summary>A failure of this source. A server may quote the command that it refuses, so the password is taken out.</summary>
    public CommandException Fault(ErrorCode code, string what, string? serversWords = null)
    {
        var quoted = Password is null ? serversWords : serversWords?.Replace(Password, "...", StringComparison.Ordinal);
        return new CommandException(code, quoted is null ? $"{this} {what}" : $"{this} {what} ({quoted.TrimEnd('.', ' ')})");
    }

    /// <summary>For when the very first call fails, which is most often because the URL is wrong.</summary>
    public CommandException Unreadable(string reason) => Fault(
        ErrorCode.Unavailable,
        UsesTls
            ? "cannot be read; check the address, that it speaks TLS, and whether it wants --source-cert"
            : $"cannot be read; check the address, and whether it takes {Kind.ToString().ToLowerInvariant()}s:// for TLS",
        reason);

    public CommandException Untrusted(string reason) =>
        Fault(ErrorCode.Denied, "fails the TLS handshake; check that it speaks TLS, and --source-ca and --source-cert", reason);

    public override string ToString() => $"{(Kind == SourceKind.Redis ? "Redis" : "etcd")} at {Address}";

    /// <summary>The parts before and after the first separator. One that is empty is null.</summary>
    private static (string? Before, string? After) Split(string text, char separator)
    {
        var parts = text.Split(separator, 2);
        return (parts[0] is "" ? null : parts[0], parts is [_, not "" and var after] ? after : null);
    }

    private static string? Decode(string? text) => text is null ? null : Uri.UnescapeDataString(text);

    [GeneratedRegex(@"\A[a-zA-Z][a-zA-Z0-9+]*://")]
    private static partial Regex Scheme();

    /// <summary>As for etcdctl, ETCDCTL_USER may hold the password too. That one is only for the user beside it.</summary>
    private SourceUrl WithEtcdLogin(Func<string, string?> variable)
    {
        var (listedUser, listedPassword) = Split(variable("ETCDCTL_USER") ?? "", ':');
        var user = User ?? listedUser;
        var password = Password ?? variable("ETCDCTL_PASSWORD") ?? (user == listedUser ? listedPassword : null);
        return (user, password) switch
        {
            (not null, null) => throw new UsageException("etcd's user needs a password, in the URL or in ETCDCTL_PASSWORD"),
            (null, not null) => throw new UsageException("etcd's password needs a user, in the URL or in ETCDCTL_USER"),
            _ => this with { User = user, Password = password },
        };
    }
}
