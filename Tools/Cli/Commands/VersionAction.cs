using System.CommandLine;
using System.CommandLine.Invocation;
using K2Fast.Cli.Backup;
using K2Fast.Cli.Output;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Storage;

namespace K2Fast.Cli.Commands;

/// <summary><c>--version</c>: all that decides what this program can talk to, and what it can open.</summary>
internal sealed class VersionAction : SynchronousCommandLineAction
{
    public override bool ClearsParseErrors => true;

    public override int Invoke(ParseResult parseResult)
    {
        StandardOutput.WriteLine($"""
            k2fast {StatusBoard.Version}
            protocols: client {Hello.CurrentVersion}, peer {PeerVersions.Current.Highest}, oracle {OracleProtocol.Version}
            formats: data {StoreManifest.Version}, backup {BackupFormat.Version}
            """);
        return ExitCode.Done;
    }
}
