using System.Buffers.Binary;
using System.Diagnostics;
using System.Net.Security;
using System.Net.Sockets;
using System.Runtime.CompilerServices;
using System.Security.Authentication;
using System.Text;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>One look at a source of time, through an oracle or directly.</summary>
/// <param name="AskedAt">The stopwatch's nanoseconds before the interval was read.</param>
/// <param name="AnsweredAt">And after.</param>
internal sealed record OracleHealth(
    OracleWelcome Welcome, ClockFault Fault, TimeInterval Interval, string Details, long AskedAt, long AnsweredAt)
{
    private static long Now => (long)(Stopwatch.GetTimestamp() * ((double)Duration.Second / Stopwatch.Frequency));

    /// <summary>Watches a source of this host for as long as it takes to judge it.</summary>
    public static OracleHealth Examine(SourceSettings settings)
    {
        using var sampler = new Sampler(settings);
        sampler.WaitUntilSettled();
        var askedAt = Now;
        var fault = sampler.Source.Read(out var interval);
        return new OracleHealth(settings.Welcome(), fault, interval, sampler.Source.Details, askedAt, Now);
    }

    /// <exception cref="SocketException">Nobody listens there.</exception>
    /// <exception cref="IOException">Whatever listens is no oracle, or refuses.</exception>
    public static async Task<OracleHealth> AskAsync(ServerAddress oracle, TlsCredentials? tls, CancellationToken cancellation)
    {
        await using var plain = await Resolver.Default.ConnectAsync(oracle, cancellation);
        await using var stream = tls is null ? plain : await SecureAsync(plain, oracle.Host, tls, cancellation);
        var welcome = ReadWelcome(await ExchangeAsync(stream, OracleProtocol.Hello, cancellation));

        var askedAt = Now;
        var reply = await ExchangeAsync(stream, new OracleRequest(1, OracleRequestKind.Health), cancellation);
        var answeredAt = Now;
        ReadOnlySpan<byte> body = reply;
        if (!Frame.TryTake(ref body, out TimeReply time) || time.Call != 1 || time.Earliest < 0 || time.Latest < time.Earliest)
            throw NoOracle();
        return new OracleHealth(
            welcome, time.Fault, new(time.Earliest, time.Latest), Encoding.UTF8.GetString(body), askedAt, answeredAt);
    }

    /// <summary>Whether true time can have been within both intervals, given when each was read.</summary>
    public bool Overlaps(OracleHealth other) => !IsAheadOf(other) && !other.IsAheadOf(this);

    private static IOException NoOracle() => new("what answers there is not a K2Fast oracle");

    private static async Task<Stream> SecureAsync(Stream plain, string host, TlsCredentials tls, CancellationToken cancellation)
    {
        string? fault = null;
        var options = tls.ForDialling(host, verdict => fault = verdict);
        var stream = new SslStream(plain);
        try
        {
            await stream.AuthenticateAsClientAsync(options, cancellation);
            return stream;
        }
        catch (AuthenticationException failure)
        {
            await stream.DisposeAsync();
            throw new IOException(fault ?? $"TLS failed, so it may run without it: {failure.GetBaseException().Message}");
        }
    }

    private static OracleWelcome ReadWelcome(ReadOnlySpan<byte> body)
    {
        if (!Frame.TryTake(ref body, out ReplyHeader header) || header.Call != 0)
            throw NoOracle();
        if (header.Error != ErrorCode.None)
            throw new IOException($"it is not a K2Fast oracle that will talk; it says: {Encoding.UTF8.GetString(body)}");
        return Frame.TryTake(ref body, out OracleWelcome welcome) && welcome.Version == OracleProtocol.Version
            ? welcome
            : throw NoOracle();
    }

    private static async Task<byte[]> ExchangeAsync<T>(Stream stream, T request, CancellationToken cancellation)
        where T : unmanaged
    {
        var frame = new byte[Frame.PrefixBytes + Unsafe.SizeOf<T>()];
        Frame.Put(Frame.Put(frame, frame.Length - Frame.PrefixBytes), request);
        await stream.WriteAsync(frame, cancellation);
        try
        {
            await stream.ReadExactlyAsync(frame.AsMemory(0, Frame.PrefixBytes), cancellation);
            var length = BinaryPrimitives.ReadUInt32LittleEndian(frame);
            var reply = length <= OracleProtocol.LongestReply ? new byte[length] : throw NoOracle();
            await stream.ReadExactlyAsync(reply, cancellation);
            return reply;
        }
        catch (EndOfStreamException)
        {
            throw new IOException("it hung up without an answer");
        }
    }

    private bool IsAheadOf(OracleHealth other)
    {
        var later = AnsweredAt - other.AskedAt;
        return Interval.Earliest - other.Interval.Latest > later + SourceDrift.Over(Math.Abs(later));
    }
}
