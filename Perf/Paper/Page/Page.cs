namespace K2Fast.Perf.Paper;

/// <summary>Where figures go: tables into a <see cref="MarkedPage"/> of the manual, and plots beside it.</summary>
/// <param name="project">The folder of the project whose page is to be rewritten, or null to keep only the plots.</param>
internal sealed class Page(string? project)
{
    private const string File = "docs/paper.md";

    private readonly string _plots =
        project is null ? Path.Join(AppContext.BaseDirectory, "plots") : Path.Join(project, "docs/paper");

    /// <summary>The page of the project that this program was built in.</summary>
    public static Page Find()
    {
        for (var folder = new DirectoryInfo(AppContext.BaseDirectory); folder is not null; folder = folder.Parent)
        {
            if (System.IO.File.Exists(Path.Join(folder.FullName, File)))
                return new Page(folder.FullName);
        }

        throw new BenchmarkException($"there is no {File} in any folder above {AppContext.BaseDirectory}");
    }

    public void Fill(string name, Table table)
    {
        if (project is not null)
            new MarkedPage(Path.Join(project, File)).Write(name, $"{table}\n");
    }

    public void Draw(string name, params Chart[] panels)
    {
        var path = Path.Join(Directory.CreateDirectory(_plots).FullName, $"{name}.png");
        Chart.Save(path, panels);
        Report.Progress($"plotted {path}");
    }

    /// <summary>Shows the cost table.</summary>
    public void Show(Costs costs)
    {
        var table = new Table("packet", "message", "key read", "key written", "flush");
        long[] nanoseconds = [costs.Packet, costs.Message, costs.Read, costs.Write, costs.Flush];
        table.Add([.. nanoseconds.Select(each => (object)(each / 1000.0))]);
        Fill("costs", table);
    }

    /// <summary>Makes it the table that the next build charges from.</summary>
    public void Store(Costs costs)
    {
        if (project is not null)
            System.IO.File.WriteAllText(Path.Join(project, Costs.File), costs.ToJson());
    }
}
