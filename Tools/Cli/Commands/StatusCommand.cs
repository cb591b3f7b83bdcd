using System.CommandLine;
using System.Text.Json;
using K2Fast.Cli.Output;
using K2Fast.Protocol;

namespace K2Fast.Cli.Commands;

internal static class StatusCommand
{
    public static Command Create()
    {
        var command = ServerTarget.AddOptionsTo(new Command("status", "Show the node, its cores and its shards"));
        command.SetAction(RunAsync);
        return command;
    }

    private static async Task RunAsync(ParseResult parsed, CancellationToken cancellation)
    {
        await using var db = await new ServerTarget(parsed).ConnectAsync(cancellation);
        var status = await db.StatusAsync(cancellation);
        if (!parsed.GetValue(CommonOptions.Json))
        {
            StatusTables.Show(status);
            return;
        }

        JsonLine.Write(json =>
        {
            json.WriteBoolean("ok", true);
            foreach (var property in JsonSerializer.SerializeToElement(status, StatusJson.Default.NodeStatus).EnumerateObject())
                property.WriteTo(json);
        });
    }
}
