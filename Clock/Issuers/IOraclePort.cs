namespace K2Fast.Clock;

/// <summary>
/// The way from one core to its oracles, which are numbered from 0. Answers go to the <see cref="OracleClock"/>, never from
/// inside this call. They may be late, lost, repeated or reordered.
/// </summary>
internal interface IOraclePort
{
    /// <summary>Asks for the time, and connects first if need be.</summary>
    void Ask(int oracle, uint call);
}
