using System.Buffers.Binary;
using K2Fast.Protocol;

namespace K2Fast.Clock;

internal enum PtpDataSet : ushort
{
    Default = 0x2000,
    Parent = 0x2002,
    TimeProperties = 0x2003,
    Port = 0x2004,
    TimeStatus = 0xC000,
}

/// <summary>IEEE 1588's management messages, which are big-endian. Only GET is ever sent.</summary>
internal static class PtpManagement
{
    public const ushort AnyPort = ushort.MaxValue;

    /// <summary>The length of a GET, and where the data of a reply starts.</summary>
    public const int HeaderBytes = 54;

    /// <summary>Values of the header's transportSpecific: that of IEEE 1588's profiles, and that of IEEE 802.1AS.</summary>
    public const byte Plain = 0, Gptp = 1;

    private const byte ManagementMessage = 0x0D, Version = 2, ManagementControl = 4, NoInterval = 0x7F, Response = 2;
    private const ushort ManagementTlv = 1;

    /// <summary>It allows no boundary hops, so ptp4l does not pass it on to the network.</summary>
    public static byte[] Get(PtpDataSet set, byte domain, ushort port, ushort sequence, byte transportSpecific = Plain)
    {
        var bytes = new byte[HeaderBytes];
        var request = bytes.AsSpan();
        request[0] = (byte)((transportSpecific << 4) | ManagementMessage);
        request[1] = Version;
        BinaryPrimitives.WriteUInt16BigEndian(request[2..], HeaderBytes);
        request[4] = domain;
        BinaryPrimitives.WriteUInt16BigEndian(request[30..], sequence);
        request[32] = ManagementControl;
        request[33] = NoInterval;
        request[34..42].Fill(0xFF);
        BinaryPrimitives.WriteUInt16BigEndian(request[42..], port);
        BinaryPrimitives.WriteUInt16BigEndian(request[48..], ManagementTlv);
        BinaryPrimitives.WriteUInt16BigEndian(request[50..], sizeof(PtpDataSet));
        BinaryPrimitives.WriteUInt16BigEndian(request[52..], (ushort)set);
        return bytes;
    }

    public static bool Answers(ReadOnlySpan<byte> reply, ushort sequence) =>
        reply.Length >= HeaderBytes && (reply[0] & 0x0F) == ManagementMessage && (reply[46] & 0x0F) == Response
        && BinaryPrimitives.ReadUInt16BigEndian(reply[30..]) == sequence;

    public static byte TransportSpecificOf(ReadOnlySpan<byte> reply) => (byte)(reply[0] >> 4);

    /// <summary>The data of a reply, which is at least as long as its set should be.</summary>
    /// <exception cref="ClockFaultException">It is a refusal, another set, or cut short.</exception>
    public static ReadOnlySpan<byte> DataOf(ReadOnlySpan<byte> reply, PtpDataSet set) =>
        reply.Length >= HeaderBytes + BytesOf(set)
        && BinaryPrimitives.ReadUInt16BigEndian(reply[48..]) == ManagementTlv
        && BinaryPrimitives.ReadUInt16BigEndian(reply[50..]) >= sizeof(PtpDataSet) + BytesOf(set)
        && BinaryPrimitives.ReadUInt16BigEndian(reply[52..]) == (ushort)set
            ? reply[HeaderBytes..]
            : throw new ClockFaultException(ClockFault.Unreadable, $"ptp4l did not give its data set 0x{(ushort)set:X4}");

    public static int BytesOf(PtpDataSet set) => set switch
    {
        PtpDataSet.Default => 20,
        PtpDataSet.Parent => 32,
        PtpDataSet.TimeProperties => 4,
        PtpDataSet.Port => 26,
        PtpDataSet.TimeStatus => 50,
        _ => throw new ArgumentOutOfRangeException(nameof(set)),
    };
}
