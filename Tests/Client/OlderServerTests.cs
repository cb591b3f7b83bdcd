using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

/// <summary>Counters against a server of version 0.1.0, whose welcome names no features.</summary>
internal sealed class OlderServerTests
{
    private static readonly Func<K2Client, Task>[] NewCalls =
    [
        async db => await db.IncrementAsync("n", 1),
        async db => await db.AddAsync("n", 1, max: 5),
        async db => await db.ExecuteAsync(new Batch().IfAbsent("n").Put("n", "1").Else().Increment("n", 1)),
        db => db.RunAsync(tx =>
        {
            tx.Increment("n", 1);
            return Task.CompletedTask;
        }),
    ];

    [Test]
    public void What_it_does_not_know_is_not_sent_and_the_caller_is_told_why([Range(0, 3)] int call)
    {
        var server = new ScriptedServer();
        using var db = server.Connect();

        var failure = Assert.Throws<K2Exception>(() => server.Finish(async () =>
        {
            await NewCalls[call](db);
            return true;
        }))!;

        Assert.That((failure.Code, server.Requests.Count), Is.EqualTo((ErrorCode.Invalid, 0)));
        Assert.That(failure.Message, Does.StartWith("the server at scripted:1 is too old for increments"));
    }

    [Test]
    public void An_add_without_bounds_keeps_its_released_form()
    {
        const string Released = "060800000100" + "6E" + "FEFFFFFFFFFFFFFF";

        var batch = new Batch().Increment("n", 1).Clear().Add("n", -2).Add("n", -2, min: null, max: null);

        Assert.That(Convert.ToHexString(batch.Operations), Is.EqualTo(Released + Released));
        Assert.That(batch.Needs, Is.EqualTo(ServerFeatures.None));
    }
}
