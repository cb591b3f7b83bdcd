using System.Buffers.Binary;
using K2Fast.Protocol;

namespace K2Fast.Clock;

internal enum ChronyLeap : ushort
{
    Normal = 0,
    Insert = 1,
    Delete = 2,
    Unsynchronized = 3,
}

/// <summary>chronyd's tracking report, and the big-endian datagrams that fetch it. Times are in nanoseconds.</summary>
/// <param name="ReferenceTime">When it last took a measurement from its reference, in UTC.</param>
/// <param name="Correction">What it would add to the system clock, and has not yet.</param>
internal readonly record struct ChronyTracking(
    uint ReferenceId, ChronyLeap Leap, long ReferenceTime, long Correction, long RootDelay, long RootDispersion)
{
    /// <summary>A request is padded to the length of its reply, or chronyd refuses it.</summary>
    public const int DatagramBytes = 104;

    private const byte Version = 6, RequestPacket = 1, ReplyPacket = 2;
    private const ushort TrackingCommand = 33, TrackingReply = 5;
    private const int HeaderBytes = 28;
    private const uint NoHighSeconds = 0x7FFF_FFFF;

    /// <summary>A larger figure is cut down to this. It is still too wide for any oracle, and cannot overflow a sum.</summary>
    private const double LargestFigure = 1e17;

    public static byte[] Request(uint sequence)
    {
        var request = new byte[DatagramBytes];
        request[0] = Version;
        request[1] = RequestPacket;
        BinaryPrimitives.WriteUInt16BigEndian(request.AsSpan(4), TrackingCommand);
        BinaryPrimitives.WriteUInt32BigEndian(request.AsSpan(8), sequence);
        return request;
    }

    public static bool Answers(ReadOnlySpan<byte> reply, uint sequence) =>
        reply is [_, ReplyPacket, ..] && reply.Length >= HeaderBytes && Word(reply, 16) == sequence;

    /// <exception cref="ClockFaultException">It is a refusal, or no tracking report.</exception>
    public static ChronyTracking Parse(ReadOnlySpan<byte> reply)
    {
        if (reply.Length >= HeaderBytes && HalfWord(reply, 8) is not 0 and var status)
            throw new ClockFaultException(ClockFault.Unreadable, $"chronyd refused the tracking request, with status {status}");
        if (reply.Length < DatagramBytes || reply[0] != Version || HalfWord(reply, 6) != TrackingReply)
            throw Senseless();

        var high = Word(reply, 56) == NoHighSeconds ? 0 : Word(reply, 56);
        if (!KernelClocks.TryJoin(((long)high << 32) | Word(reply, 60), Word(reply, 64), out var referenceTime))
            throw Senseless();

        var tracking = new ChronyTracking(
            Word(reply, 28), (ChronyLeap)HalfWord(reply, 54), referenceTime,
            Correction: Figure(reply, 68), RootDelay: Figure(reply, 92), RootDispersion: Figure(reply, 96));
        return tracking is { Leap: <= ChronyLeap.Unsynchronized, RootDelay: >= 0, RootDispersion: >= 0 }
            ? tracking
            : throw Senseless();
    }

    private static ClockFaultException Senseless() => new(ClockFault.Unreadable, "chronyd's tracking report makes no sense");

    private static ushort HalfWord(ReadOnlySpan<byte> reply, int at) => BinaryPrimitives.ReadUInt16BigEndian(reply[at..]);

    private static uint Word(ReadOnlySpan<byte> reply, int at) => BinaryPrimitives.ReadUInt32BigEndian(reply[at..]);

    /// <summary>Seconds, as a signed 7-bit exponent and a signed 25-bit coefficient. It is rounded away from zero.</summary>
    private static long Figure(ReadOnlySpan<byte> reply, int at)
    {
        var bits = (int)Word(reply, at);
        var nanoseconds = Math.ScaleB((bits << 7) >> 7, (bits >> 25) - 25) * Duration.Second;
        return Math.Sign(nanoseconds) * (long)Math.Min(Math.Ceiling(Math.Abs(nanoseconds)), LargestFigure);
    }
}
