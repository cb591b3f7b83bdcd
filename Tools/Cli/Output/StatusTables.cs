using K2Fast.Cli.Text;
using K2Fast.Protocol;
using Spectre.Console;

namespace K2Fast.Cli.Output;

internal static class StatusTables
{
    public static void Show(NodeStatus node)
    {
        var console = AnsiConsole.Console;
        if (Console.IsOutputRedirected)
            console.Profile.Width = 200;

        console.Write(TableOf(
            ["Node", "Version", "Up for", "Memory", "Memory limit", "Clock width"],
            [[node.Address, node.Version, Uptime(node.UptimeSeconds), Size(node.MemoryUsed), Size(node.MemoryLimit),
                Microseconds(node.ClockWidthUs)]]));
        if (node.Clock is { } clock)
            Show(console, clock);
        console.Write(TableOf(
            ["Core", "CPU", "Connections", "Open transactions", "Commits", "Conflicts"],
            node.Cores.Select(core => new[]
            {
                $"{core.Core}", core.Cpu is { } cpu ? $"{cpu}" : "unpinned", $"{core.Connections:N0}",
                $"{core.OpenTransactions:N0}", $"{core.Commits:N0}", $"{core.Conflicts:N0}",
            })));
        console.Write(TableOf(
            ["Shard", "Core", "Keys", "Versions", "Unresolved", "Flushes", "On disk", "Disk room"],
            node.Shards.Select(shard => new[]
            {
                $"{shard.Shard}", $"{shard.Core}", $"{shard.Keys:N0}", $"{shard.Versions:N0}",
                $"{shard.UnresolvedTransactions:N0}", $"{shard.Flushes:N0}", Size(shard.DiskBytes), shard.DiskRoom,
            })));
    }

    private static void Show(IAnsiConsole console, ClockStatus clock)
    {
        console.Write(TableOf(
            ["Issuer", "Commit wait", "Oracle in use", "Alarms", "Timestamps"],
            [[clock.Issuer, Microseconds(clock.CommitWaitUs), clock.Oracle ?? "none", $"{clock.Alarms:N0}",
                clock.Trouble is null ? "available" : $"unavailable: {clock.Trouble}"]]));
        console.Write(TableOf(
            ["Oracle", "State", "Cause"],
            clock.Oracles.Select(each => new[] { each.Address, each.State, each.Detail ?? "" })));
    }

    private static string Microseconds(double? time) => time is null ? "unknown" : $"{time:0.#} µs";

    private static Table TableOf(string[] headings, IEnumerable<string[]> rows)
    {
        var table = new Table().RoundedBorder();
        foreach (var heading in headings)
            table.AddColumn(new TableColumn(heading).RightAligned());
        foreach (var row in rows)
            table.AddRow([.. row.Select(cell => Markup.Escape(TerminalText.Harmless(cell)))]);

        return table;
    }

    private static string Uptime(double seconds) =>
        TimeSpan.FromSeconds(seconds) is { Days: > 0 } time
            ? $"{time.Days} d {time.Hours} h"
            : $"{TimeSpan.FromSeconds((long)seconds)}";

    private static string Size(long bytes) => bytes switch
    {
        >= 1L << 30 => $"{bytes / (double)(1L << 30):0.0} GiB",
        >= 1L << 20 => $"{bytes / (double)(1L << 20):0.0} MiB",
        _ => $"{bytes / 1024.0:0.0} KiB",
    };
}
