using System.Text.Json;

namespace K2Fast.Tests.Simulator;

/// <summary>Tests/mutations/run is too slow for CI, so this keeps its patterns from going stale unnoticed.</summary>
[TestFixture]
internal sealed class MutationTests
{
    [Test]
    public void Every_mutation_matches_the_source_exactly_once()
    {
        var root = new DirectoryInfo(AppContext.BaseDirectory);
        while (!File.Exists(Path.Combine(root.FullName, "K2Fast.sln")))
            root = root.Parent!;
        string Read(string path) => File.ReadAllText(Path.Combine(root.FullName, path));

        var mutations = JsonSerializer.Deserialize<List<Dictionary<string, string>>>(Read("Tests/mutations/mutations.json"))!;
        var stale = mutations.Where(mutation => Read(mutation["file"]).AsSpan().Count(mutation["find"]) != 1);

        Assert.That(mutations, Has.Count.AtLeast(10));
        Assert.That(stale.Select(mutation => $"{mutation["name"]} in {mutation["file"]}"), Is.Empty);
    }
}
