using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// An epoch is named by the time of the cut that opens it, and a view by that of the cut that closes it. A view holds a commit if
/// the commit's timestamp and its epoch are both below it. So an epoch matters only if it is later than the timestamp.
/// </summary>
internal static class Epochs
{
    /// <summary>The first cut that every timestamp below <paramref name="below"/> lies before.</summary>
    public static long ViewOf(Timestamp below, long epochLength) =>
        LastCutBefore(below.Issuer == 0 ? below.Nanoseconds : below.Nanoseconds + 1, epochLength) + epochLength;

    public static long LastCutBefore(long time, long epochLength) => (time - 1) / epochLength * epochLength;

    /// <summary>A version keeps its epoch as the milliseconds by which that follows its timestamp, rounded up.</summary>
    public static uint TagFor(Timestamp timestamp, long epoch) => epoch <= timestamp.Nanoseconds
        ? 0
        : (uint)Math.Min(uint.MaxValue, (epoch - timestamp.Nanoseconds + Duration.Millisecond - 1) / Duration.Millisecond);

    /// <summary>A version's epoch, or zero if that is no later than its timestamp.</summary>
    public static long Of(Entry version) => Of(version.Timestamp, version.Tag);

    public static long Of(Timestamp timestamp, uint tag) =>
        tag == 0 ? 0 : ((timestamp.Nanoseconds / Duration.Millisecond) + tag) * Duration.Millisecond;
}
