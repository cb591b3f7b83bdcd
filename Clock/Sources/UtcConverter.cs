using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>Puts the leap seconds back into a clock that counts UTC, where no daemon says how many there have been.</summary>
/// <param name="utcOffset">TAI less UTC in seconds, as the operator states it; or null to go by the list.</param>
internal sealed class UtcConverter(int? utcOffset, string listPath)
{
    private const long RereadInterval = 10 * Duration.Second;
    private const int LongestList = 256 * 1024;

    private LeapList? _list;
    private long _nextRead = long.MinValue;

    /// <summary>The first announced leap that nothing accounts for.</summary>
    private long? _announcedLeap;

    /// <param name="isLeapAnnounced">The clock's reference says that this day ends with a leap.</param>
    /// <exception cref="ClockFaultException">The number of leaps is not known just now.</exception>
    public ClockReading ToAtomic(ClockReading utc, bool isLeapAnnounced)
    {
        if (isLeapAnnounced)
            _announcedLeap ??= AtomicTime.MidnightOfLeap(utc.Time);

        if (utcOffset is { } stated)
        {
            RefuseAnnouncedLeap(utc.Time, "utc_offset cannot account for it: restart with the new value");
            return AtomicTime.FromUtc(utc, stated);
        }

        var list = CurrentList(utc);
        if (_announcedLeap <= list.Expires)
            _announcedLeap = null;
        RefuseAnnouncedLeap(utc.Time, $"{listPath} ends before it: update tzdata");
        foreach (var leap in list.Leaps)
            AtomicTime.KeepClearOf(leap.At, utc.Time);
        return AtomicTime.FromUtc(utc, list.UtcOffsetAt(utc.Time));
    }

    private static ClockFaultException Unknown(string message) => new(ClockFault.UnknownTimescale, message);

    private void RefuseAnnouncedLeap(long utc, string why)
    {
        if (_announcedLeap is { } leap && utc > leap - AtomicTime.LeapMargin)
            throw Unknown($"a leap second was announced for the start of {TimeText.Date(leap)}, and {why}");
    }

    /// <summary>
    /// A list must be current when it is first used. It then serves past its expiry, since a leap would be announced: otherwise
    /// all oracles of a cluster would fail on the same day.
    /// </summary>
    private LeapList CurrentList(ClockReading utc)
    {
        if (_list is not null && utc.After < _nextRead)
            return _list;

        _nextRead = utc.After + RereadInterval;
        try
        {
            var list = LeapList.Parse(SmallFile.Read(listPath, LongestList))
                ?? throw Unknown($"{listPath} is not a list of leap seconds");
            return _list = utc.Time < list.Expires ? list : throw Unknown($"{listPath} expired on {TimeText.Date(list.Expires)}");
        }
        catch (ClockFaultException failure)
        {
            return _list ?? throw Unknown($"{failure.Message}: update tzdata, or set utc_offset");
        }
    }
}
