using System.Text;
using Microsoft.Extensions.Logging;

namespace K2Fast.Client;

/// <summary>A client's settings. A connection string can give all but <see cref="LoggerFactory"/>.</summary>
public sealed class K2ClientOptions
{
    internal const int LongestToken = 1024;
    internal const int LongestDeadlineSeconds = 365 * 24 * 60 * 60;

    /// <summary>The defaults.</summary>
    public K2ClientOptions()
    {
    }

    internal K2ClientOptions(K2ClientOptions other)
    {
        (Deadline, Tls, CaFile, Token) = (other.Deadline, other.Tls, other.CaFile, other.Token);
        (AllowUnencryptedToken, Log, HasTelemetry) = (other.AllowUnencryptedToken, other.Log, other.HasTelemetry);
        (Trust, Resolver) = (other.Trust, other.Resolver);
    }

    /// <summary>
    /// How long one call may take, retries and reconnection included: 30 seconds unless set. In an explicit transaction or a
    /// scan, each call or page has a deadline of its own.
    /// </summary>
    /// <exception cref="ArgumentOutOfRangeException">It is not positive, or is more than a year.</exception>
    public TimeSpan Deadline
    {
        get;
        init
        {
            ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(value, TimeSpan.Zero, nameof(Deadline));
            ArgumentOutOfRangeException.ThrowIfGreaterThan(value, TimeSpan.FromSeconds(LongestDeadlineSeconds), nameof(Deadline));
            field = value;
        }
    } = TimeSpan.FromSeconds(30);

    /// <summary>
    /// Encrypts every connection. A server's certificate must be for the host that was dialled, and be signed by an authority
    /// that the system trusts.
    /// </summary>
    public bool Tls { get; init; }

    /// <summary>A PEM file of authorities to trust in place of the system's. Setting it turns <see cref="Tls"/> on.</summary>
    public string? CaFile { get; init; }

    /// <summary>The secret that gives the client its rights, if the server asks for one.</summary>
    /// <exception cref="ArgumentException">It is empty, or longer than 1024 bytes.</exception>
    public string? Token
    {
        get;
        init => field = value is null || IsToken(value)
            ? value
            : throw new ArgumentException($"a token is 1 to {LongestToken} bytes", nameof(Token));
    }

    /// <summary>Lets <see cref="Token"/> go to another host without TLS, where anyone on the way can read it.</summary>
    public bool AllowUnencryptedToken { get; init; }

    /// <summary>Where to log connections, failed attempts and settled commits. Keys and values are never logged.</summary>
    public ILoggerFactory? LoggerFactory
    {
        get => Log?.Factory;
        init => Log = value is null ? null : new ClientLog(value);
    }

    /// <summary>Stands in for the factory, so that a client without one never loads the logging assembly.</summary>
    internal ClientLog? Log { get; private init; }

    /// <summary>A short-lived program starts sooner without it.</summary>
    internal bool HasTelemetry { get; init; } = true;

    /// <summary>Turns TLS on, for a caller that has already read its authorities.</summary>
    internal ServerTrust? Trust { get; init; }

    internal Resolver Resolver { get; init; } = Resolver.Default;

    internal static bool IsToken(string text) => Encoding.UTF8.GetByteCount(text) is > 0 and <= LongestToken;
}
