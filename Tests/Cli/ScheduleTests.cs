using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli;

internal sealed class ScheduleTests() : ScheduleFixture(ServerProcess.OwnClock)
{
    [TestCaseSource(nameof(Schedules), new object[] { "0123" })]
    public Task A_schedule_is_strictly_serializable(string[] lines) => AssertStrictlySerializableAsync(lines);
}
