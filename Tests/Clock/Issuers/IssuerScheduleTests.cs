using K2Fast.Tests.Cli;

namespace K2Fast.Tests.Clock.Issuers;

/// <summary>Every schedule once for each issuer, behind a real oracle.</summary>
[TestFixture("sliding")]
[TestFixture("batch")]
[TestFixture("strawman")]
internal sealed class IssuerScheduleTests(string issuer) : ScheduleFixture(issuer)
{
    [TestCaseSource(nameof(Schedules), new object[] { "0" })]
    public Task A_schedule_is_strictly_serializable(string[] lines) => AssertStrictlySerializableAsync(lines);
}
