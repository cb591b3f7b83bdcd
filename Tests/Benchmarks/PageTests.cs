using System.Text.RegularExpressions;
using K2Fast.Perf;

namespace K2Fast.Tests.Benchmarks;

/// <summary>Putting results in copies of the real pages.</summary>
internal sealed partial class PageTests
{
    private const string Performance = "docs/performance.md", Readme = "README.md";

    private static readonly string Top = Path.GetFullPath(Path.Join(AppContext.BaseDirectory, "../../../.."));

    private DirectoryInfo _project;

    [SetUp]
    public void CopyPages()
    {
        _project = Directory.CreateTempSubdirectory("k2fast-test-");
        _project.CreateSubdirectory("docs");
        foreach (var page in (string[])[Performance, Readme])
            File.Copy(Path.Join(Top, page), PathOf(page));
    }

    [TearDown]
    public void RemovePages() => _project.Delete(recursive: true);

    [Test]
    public void Each_block_of_the_page_has_one_benchmark_and_each_benchmark_one_block() => Assert.That(
        Marker().Matches(File.ReadAllText(PathOf(Performance))).Select(marker => marker.Groups[1].Value),
        Is.EquivalentTo(Section.All.Select(section => section.Name)));

    [Test]
    public void A_section_gets_its_tables_and_its_method_and_the_rest_of_the_page_stays()
    {
        const string Expected = """
            | transactions a second | K2Fast | Redis | K2Fast over the best peer |
            |---|---|---|---|
            | `put` | 123,000 | 98,800 | 1.25 (1.10 to 1.50) |

            The method.


            """;
        var (page, before) = (new MarkedPage(PathOf(Performance)), File.ReadAllText(PathOf(Performance)));
        var old = page.Read("peers");

        WritePuts();

        Assert.That(File.ReadAllText(PathOf(Performance)), Is.EqualTo(before.Replace(old, Expected)));
    }

    [Test]
    public void The_readme_gets_the_headlines_that_were_measured_and_keeps_the_others()
    {
        var before = File.ReadAllLines(PathOf(Readme));

        WritePuts();

        var after = File.ReadAllLines(PathOf(Readme));
        Assert.That(after.Where(IsOfPuts), Is.EqualTo(["| Puts a second | 123,000 | 98,800 |"]));
        Assert.That(after.Where(line => !IsOfPuts(line)), Is.EqualTo(before.Where(line => !IsOfPuts(line))));

        static bool IsOfPuts(string line) => line.StartsWith("| Puts a second |", StringComparison.Ordinal);
    }

    [TestCase("no marker\n")]
    [TestCase("<!-- a -->\nno end\n")]
    [TestCase("<!-- a -->\nprose that must stay\n<!-- b -->\n<!-- end -->\n")]
    public void A_page_with_no_place_for_a_block_is_left_alone(string text)
    {
        File.WriteAllText(PathOf("page.md"), text);

        Assert.That(() => new MarkedPage(PathOf("page.md")).Write("a", "table"), Throws.TypeOf<BenchmarkException>());
        Assert.That(File.ReadAllText(PathOf("page.md")), Is.EqualTo(text));
    }

    [Test]
    public void A_method_names_the_options_that_shaped_the_results_and_no_folder() => Assert.That(
        Method.CommandOf(["peers", "--dir", "/mnt/disk", "--rounds", "3", "--write", "--json"]), Is.EqualTo("peers --rounds 3"));

    [TestCase(1_234_567.0, "1,230,000")]
    [TestCase(277.4, "277")]
    [TestCase(-11.04, "-11.0")]
    [TestCase(1.414, "1.41")]
    [TestCase(0.04, "0.04")]
    [TestCase(-0.0001, "0")]
    [TestCase(double.NaN, "")]
    public void A_figure_has_three_digits_at_most(double figure, string text) =>
        Assert.That(Cells.TextOf(figure), Is.EqualTo(text));

    [GeneratedRegex("<!-- (?!end )(.+) -->")]
    private static partial Regex Marker();

    private string PathOf(string page) => Path.Join(_project.FullName, page);

    private void WritePuts()
    {
        Row ours = new() { ["workload"] = "put", ["system"] = "k2fast", ["per_second"] = 123_456.0 };
        Row redis = new() { ["workload"] = "put", ["system"] = "redis", ["per_second"] = 98_765.0 };
        new Spread(1.25, 1.1, 1.5).AddTo(ours, "ratio_to_best_peer");
        Manual.Above(PathOf("docs")).Write(Section.Named("peers")!, [ours, redis], "The method.\n");
    }
}
