using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

internal sealed class ManualTests
{
    [Test]
    public async Task Every_example_on_the_clients_page_compiles_and_runs()
    {
        await using var server = await ServerProcess.StartNewAsync();

        // The first example makes the client that the others use. Types must follow all statements.
        var blocks = Examples.In("client.md", "csharp").Select((block, index) => index == 0 ? block : $"{{\n{block}}}");
        var lines = blocks.SelectMany(block => block.Split('\n'))
            .OrderBy(line => line.StartsWith("record ", StringComparison.Ordinal));

        // The recipes have tests of their own, but only here must they make do with the public API.
        var recipes = Examples.In("recipes.md", "csharp").SelectMany(block => block.Split('\n'))
            .ToLookup(line => line.StartsWith("using ", StringComparison.Ordinal));
        var program = string.Join('\n', [.. recipes[true].Distinct(), .. lines, .. recipes[false]]);

        var output = await Examples.RunAsync(program, server);

        const string Balances = "user/ada/balance = 70\nuser/bob/balance = 30\n";
        const string Watched = "never expires\nstock/coffee is gone\nstock/tea is 6\n";
        const string Pages = "user/ada/balance has 70\nuser/bob/balance has 30\n";
        Assert.That(
            output, Does.Match($"^{Balances}acquisition 1\n{Balances}{Watched}[0-9a-f-]{{36}}\n{Pages}Ada has 11 points\n$"));
    }
}
