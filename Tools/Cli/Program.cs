using System.CommandLine;
using K2Fast.Cli.Commands;

var root = new RootCommand("K2Fast: a transactional key-value server, and the tools that go with it.");

root.Add(ServeCommand.Create());
root.Add(BenchCommand.Create());

return await CommandRunner.RunAsync(root, args);
