using System.CommandLine;
using K2Fast.Cli.Output;
using K2Fast.Cli.Text;
using K2Fast.Server;

namespace K2Fast.Cli.Commands;

internal static class CertsCommand
{
    private static readonly Argument<string> Folder = new("DIR") { Description = "The folder to make, or to renew" };

    private static readonly Argument<string[]> Hosts = new("HOST")
    {
        Description = "Every name and address of the nodes and of etcd, besides loopback [default: those it had]",
        Arity = ArgumentArity.ZeroOrMore,
    };

    public static Command Create()
    {
        const string Description = "Make a certificate authority, and a certificate for the nodes and oracles; or renew that one";
        var command = new Command("certs", Description) { Folder, Hosts, CommonOptions.Json };
        command.SetAction(Run);
        return command;
    }

    private static int Run(ParseResult parsed)
    {
        var (path, names) = Arguments(parsed);
        var authority = Authority.Open(path);
        if (parsed.GetValue(Hosts) is null or [])
            names = Authority.NamesFor(authority.IssuedHosts());
        authority.Issue(names, Authority.NodeLifetime);

        // Read back as a node will read it.
        var folder = TlsFolder.Load(path);
        if (parsed.GetValue(CommonOptions.Json))
            WriteJson(folder, names, authority.IsNew);
        else
            WriteText(folder, names, authority.IsNew);
        return ExitCode.Done;
    }

    private static (string Path, string[] Names) Arguments(ParseResult parsed)
    {
        try
        {
            return (SettingText.Folder(parsed.GetRequiredValue(Folder)), Authority.NamesFor(parsed.GetValue(Hosts) ?? []));
        }
        catch (FormatException failure)
        {
            throw new UsageException(failure.Message);
        }
    }

    private static void WriteJson(TlsFolder folder, string[] names, bool isNew) => JsonLine.Write(json =>
    {
        json.WriteBoolean("ok", true);
        json.WriteString("folder", Path.GetFullPath(folder.Path));
        json.WriteBoolean("new_authority", isNew);
        json.WriteStartArray("hosts");
        Array.ForEach(names, json.WriteStringValue);
        json.WriteEndArray();
        json.WriteString("expires", folder.Certificate.NotAfter.ToUniversalTime());
    });

    private static void WriteText(TlsFolder folder, string[] names, bool isNew)
    {
        var path = TerminalText.Harmless(folder.Path);
        StandardOutput.WriteLine($"""
            {(isNew ? "Made a new" : "Kept the")} authority in {path}, and made a certificate for {string.Join(", ", names)}.
            It expires on {TlsFolder.Show(folder.Certificate.NotAfter)}. Run this command again to renew it.

            Next:
              1. Copy ca.pem, node.pem and node.key to each node and oracle, and start them with --tls and that folder.
              2. Give clients ca.pem alone: --ca {Path.Combine(path, TlsFolder.AuthorityFile)}
              3. Make the clients' tokens with `k2fast token`.
              4. Keep ca.key off the nodes. Whoever has it, or node.key, can pose as one.
            """);
    }
}
