using System.Text;

namespace K2Fast.Client;

/// <summary>Settings for <see cref="K2Client.ConnectAsync(string, K2ClientOptions, CancellationToken)"/>.</summary>
public sealed class K2ClientOptions
{
    internal const int LongestToken = 1024;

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
            ArgumentOutOfRangeException.ThrowIfGreaterThan(value, TimeSpan.FromDays(365), nameof(Deadline));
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
        init => field = value is null || Encoding.UTF8.GetByteCount(value) is > 0 and <= LongestToken
            ? value
            : throw new ArgumentException($"a token is 1 to {LongestToken} bytes", nameof(Token));
    }

    /// <summary>Lets <see cref="Token"/> go to another host without TLS, where anyone on the way can read it.</summary>
    public bool AllowUnencryptedToken { get; init; }

    internal K2ClientOptions With(TimeSpan deadline) =>
        new() { Deadline = deadline, Tls = Tls, CaFile = CaFile, Token = Token, AllowUnencryptedToken = AllowUnencryptedToken };
}
