using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

internal sealed class CounterRightsTests
{
    [Test]
    public async Task A_token_that_only_writes_can_increment_but_learns_nothing_of_the_value()
    {
        await using var server = new ServerProcess();
        var tokens = server.PathOf("tokens.toml");
        var (root, meter) = (await TokenAsync("root", "--admin", ""), await TokenAsync("meter", "--write", "m/"));
        server.Flags = ["--tokens", tokens];
        await server.StartAsync();
        await using var admin = await K2Client.ConnectAsync(server.Address, new K2ClientOptions { Token = root });
        await using var db = await K2Client.ConnectAsync(server.Address, new K2ClientOptions { Token = meter });
        await admin.PutAsync("m/text", "no number");

        await db.IncrementAsync("m/n", 1);
        await db.IncrementAsync("m/text", 1);
        var attempts = 0;
        await db.RunAsync(async tx =>
        {
            // The later read makes the first attempt conflict, so the second reserves the key.
            await tx.FlushAsync();
            if (attempts++ == 0)
                await admin.GetAsync("m/n");
            tx.Increment("m/n", 2);
        });

        Assert.That(CodeOf(async () => await db.IncrementAsync("other", 1)), Is.EqualTo(ErrorCode.Denied));
        Assert.That(CodeOf(async () => await db.AddAsync("m/n", 0, min: 9)), Is.EqualTo(ErrorCode.Denied));
        Assert.That(CodeOf(() => db.RunAsync(tx => tx.GetForUpdateAsync("m/n").AsTask())), Is.EqualTo(ErrorCode.Denied));
        var values = await admin.GetManyAsync(["m/n", "m/text"]);
        Assert.That((attempts, string.Join(", ", values)), Is.EqualTo((2, "3, no number")));

        async Task<string> TokenAsync(string name, params string[] rights)
        {
            var made = await K2FastProcess.RunAsync(["token", "create", name, "--tokens", tokens, .. rights]);
            Assert.That(made.ExitCode, Is.Zero, made.ToString());
            return made.Output.Trim();
        }
    }

    private static ErrorCode CodeOf(Func<Task> call) => Assert.ThrowsAsync<K2Exception>(() => call())!.Code;
}
