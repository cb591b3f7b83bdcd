using System.Text.Json;
using K2Fast.Cli.Output;
using K2Fast.Cli.Text;

namespace K2Fast.Cli.Demo;

/// <summary>Says where a demo's processes are.</summary>
internal sealed class DemoReport(DemoSettings demo, DemoPlan plan, DemoCluster cluster, BackgroundOutput output)
{
    public void WriteJson() => output.Write(JsonLine.Format(json =>
    {
        WriteServers(json, "nodes", plan.Nodes);
        WriteServers(json, "oracles", plan.Oracles);
        json.WriteStartObject("etcd");
        json.WriteString("address", plan.Etcd.ToString());
        json.WriteNumber("pid", cluster.IdOf(DemoCluster.EtcdName));
        json.WriteEndObject();
        json.WriteString("cluster", plan.ClusterPath);
        if (plan.AuthorityPath is { } authority)
            json.WriteString("ca", authority);
    }).ToArray());

    public void WriteText()
    {
        var width = plan.Oracles.Max(oracle => oracle.Name.Length);
        foreach (var (name, address) in plan.Nodes.Concat(plan.Oracles).Select(server => (server.Name, server.Address))
            .Append((DemoCluster.EtcdName, plan.Etcd)))
        {
            output.WriteLine($"{name.PadRight(width)}  {address,-15}  pid {cluster.IdOf(name)}");
        }

        var trust = plan.AuthorityPath is { } authority ? $" --ca {TerminalText.Harmless(authority)}" : "";
        output.WriteLine($"""

            Ready. Each process has its settings and its log in {TerminalText.Harmless(demo.Folder)}. Ctrl-C stops them all. Try:

              k2fast put {demo.Regions[0]}/greeting hello --server {plan.Nodes[0].Address}{trust}
              k2fast get {demo.Regions[0]}/greeting --server {plan.Nodes[^1].Address}{trust}
              k2fast status --server {plan.Nodes[0].Address}{trust}
            """);
        if (plan.PageOf(plan.Nodes[0]) is { } page)
            output.WriteLine($"\nThe status page is at {page}");
    }

    private void WriteServers(Utf8JsonWriter json, string kind, IEnumerable<DemoServer> servers)
    {
        json.WriteStartArray(kind);
        foreach (var server in servers)
        {
            json.WriteStartObject();
            json.WriteString("name", server.Name);
            json.WriteString("region", server.Region);
            json.WriteString("address", server.Address.ToString());
            json.WriteNumber("pid", cluster.IdOf(server.Name));
            json.WriteString("config", server.Config);
            if (plan.PageOf(server) is { } page)
                json.WriteString("http", page);
            json.WriteEndObject();
        }

        json.WriteEndArray();
    }
}
