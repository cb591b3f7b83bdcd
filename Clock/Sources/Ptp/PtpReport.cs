using System.Buffers.Binary;

namespace K2Fast.Clock;

[Flags]
internal enum PtpTimeProperties : byte
{
    None = 0,
    Leap61 = 1,
    Leap59 = 2,
    UtcOffsetValid = 4,
    PtpTimescale = 8,
}

internal enum PtpPortState : byte
{
    Initializing = 1,
    Faulty = 2,
    Disabled = 3,
    Listening = 4,
    AboutToLead = 5,
    Leading = 6,
    Passive = 7,
    Uncalibrated = 8,
    Following = 9,
}

/// <summary>What ptp4l says of itself. Times are in nanoseconds.</summary>
/// <param name="Offset">The clock's distance from the grandmaster at the last Sync.</param>
/// <param name="Ingress">When that Sync came, by the clock that ptp4l steers; 0 if none has.</param>
/// <param name="Accuracy">The grandmaster's, in the standard's code.</param>
/// <param name="State">Of the port that follows, or else of the last one.</param>
/// <param name="LogSyncInterval">Syncs are due every 2 to this power seconds.</param>
internal readonly record struct PtpReport(
    long Offset, long Ingress, bool HasGrandmaster, byte ClockClass, byte Accuracy,
    short UtcOffset, PtpTimeProperties Properties, PtpPortState State, sbyte LogSyncInterval)
{
    private const int MostPorts = 64;

    /// <param name="ask">Gives ptp4l's reply for a data set and a port, good until the next call.</param>
    /// <exception cref="ClockFaultException">A reply is missing or makes no sense.</exception>
    public static PtpReport Gather(Func<PtpDataSet, ushort, ReadOnlySpan<byte>> ask)
    {
        var ports = Math.Min((int)BinaryPrimitives.ReadUInt16BigEndian(Get(PtpDataSet.Default)[2..]), MostPorts);

        var status = Get(PtpDataSet.TimeStatus);
        var report = new PtpReport
        {
            Offset = BinaryPrimitives.ReadInt64BigEndian(status),
            Ingress = BinaryPrimitives.ReadInt64BigEndian(status[8..]),
            HasGrandmaster = BinaryPrimitives.ReadInt32BigEndian(status[38..]) != 0,
            State = PtpPortState.Disabled,
        };

        var parent = Get(PtpDataSet.Parent);
        report = report with { ClockClass = parent[19], Accuracy = parent[20] };

        var time = Get(PtpDataSet.TimeProperties);
        report = report with { UtcOffset = BinaryPrimitives.ReadInt16BigEndian(time), Properties = (PtpTimeProperties)time[2] };

        // The port's state is asked for last, since a change of grandmaster between the questions above leaves the port
        // uncalibrated.
        for (ushort number = 1; number <= ports && report.State != PtpPortState.Following; number++)
        {
            var port = Get(PtpDataSet.Port, number);
            report = report with { State = (PtpPortState)port[10], LogSyncInterval = (sbyte)port[22] };
        }

        return report;

        ReadOnlySpan<byte> Get(PtpDataSet set, ushort port = PtpManagement.AnyPort) => PtpManagement.DataOf(ask(set, port), set);
    }
}
