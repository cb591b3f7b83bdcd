using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>
/// An oracle's source. Its interval holds true time, often only just, and it has spells of every kind of trouble.
/// </summary>
/// <param name="mayLie">Whether it is at times an hour off. No more than one of three is.</param>
internal sealed class SimulatedOracle(World world, string name, bool mayLie) : ITimeSource
{
    private const long Hour = 60 * Duration.Minute;

    private readonly Dice _dice = world.Dice;
    private readonly long _epsilon = world.Dice.Pick(0, world.Dice.NextInt64(world.Scenario.ClockError / 2));
    private readonly double _troubleRate = world.Dice.Pick(0, 0.002, 0.01);
    private Fault _trouble;
    private long _troubleEnds;
    private long _lie;

    public string Details => ToString();

    /// <summary>What is wrong with it just now.</summary>
    public Fault? Trouble => world.Now < _troubleEnds ? _trouble : null;

    /// <summary>Called for each request, so that trouble falls on the oracle in use most often.</summary>
    public void Tempt()
    {
        if (Trouble is not null || !world.Strikes(mayLie ? 0.05 : _troubleRate))
            return;
        _trouble = mayLie ? Fault.OracleAnHourOff : _dice.Pick(Fault.OracleDown, Fault.OracleFrozen, Fault.OracleUnfit);
        _troubleEnds = world.Now + world.Spell();
        _lie = _dice.Pick(Hour, -Hour);
        world.Note(_trouble, this);
    }

    public ClockFault Read(out TimeInterval now)
    {
        var error = _dice.Pick(-_epsilon, _epsilon, _dice.NextInt64(-_epsilon, _epsilon + 1));
        var middle = Clocks.Epoch + world.Now + error + (Trouble == Fault.OracleAnHourOff ? _lie : 0);
        now = new TimeInterval(middle - _epsilon, middle + _epsilon);
        return Trouble == Fault.OracleUnfit ? ClockFault.Stale : ClockFault.None;
    }

    public override string ToString() => $"oracle {name}";
}
