using System.CommandLine;
using K2Fast.Cli.Commands;

var root = new RootCommand("K2Fast: a transactional key-value server, and the tools that go with it.");
root.Options.OfType<VersionOption>().Single().Action = new VersionAction();
OneOffCommand.CreateAll().ForEach(root.Add);
root.Add(ShellCommand.Create());
root.Add(StatusCommand.Create());
root.Add(DrainCommand.Create());
FileCommands.CreateAll().ForEach(root.Add);
root.Add(VerifyCommand.Create());

root.Add(ServeCommand.Create());
root.Add(OracleCommand.Create());
root.Add(TokenCommand.Create());
root.Add(DemoCommand.Create());
root.Add(ClockCommand.Create());
root.Add(CertsCommand.Create());
root.Add(BenchCommand.Create());
root.Add(SimulateCommand.Create());

return await CommandRunner.RunAsync(root, args);
