using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

internal sealed class EnvironmentSettingsTests
{
    [Test]
    public void A_variable_gives_its_setting_unless_it_is_empty_or_another_programs()
    {
        var settings = Apply(("K2FAST_SERVE_HISTORY", "5m"), ("K2FAST_SERVE_CORES", ""), ("K2FAST_SERVER", "somewhere:1"));

        Assert.That((settings.Engine.History, settings.Cores), Is.EqualTo((5 * Duration.Minute, new NodeSettings().Cores)));
    }

    [TestCase("K2FAST_SERVE_MEMROY", "1GiB", "did you mean 'MEMORY'?")]
    [TestCase("K2FAST_SERVE_memory", "1GiB", "did you mean 'MEMORY'?")]
    [TestCase("K2FAST_SERVE_MEMORY", "lots", "bad value 'lots' for K2FAST_SERVE_MEMORY")]
    public void A_mistake_names_its_variable(string variable, string value, string expected) =>
        Assert.That(() => Apply((variable, value)), Throws.TypeOf<NodeException>().With.Message.Contain(expected));

    [TestCase("", "192.0.2.2:2")]
    [TestCase("--listen 192.0.2.3:3", "192.0.2.3:3")]
    public async Task A_flag_overrides_a_variable_which_overrides_the_file(string flags, string expected)
    {
        // The refusal names the address, and comes before anything is opened.
        var file = Path.GetTempFileName();
        await File.WriteAllTextAsync(file, "listen = \"192.0.2.1:1\"\ntokens = \"tokens.toml\"\n");
        var outcome = await K2FastProcess.RunAsync(
            ["serve", .. flags.Split(' ', StringSplitOptions.RemoveEmptyEntries)], input: [],
            environment: [("K2FAST_SERVE_CONFIG", file), ("K2FAST_SERVE_LISTEN", "192.0.2.2:2")]);
        File.Delete(file);

        Assert.That(outcome.Error, Does.Contain($"{expected} is not a loopback address").And.Contain("add --tls,"));
    }

    private static NodeSettings Apply(params (string Name, string Value)[] variables) =>
        EnvironmentSettings.Apply(new NodeSettings(), variables.ToDictionary(each => each.Name, each => each.Value));
}
