using System.CommandLine;
using K2Fast.Perf;

var root = new RootCommand("K2Fast's benchmarks. Each starts the servers that it needs, and stops them.")
{
    Commands.Peers(),
    Commands.Scale(),
    Commands.Soak(),
    Commands.Idle(),
};

// The time is for stopping the servers and deleting their data.
return await root.Parse(args).InvokeAsync(new() { ProcessTerminationTimeout = TimeSpan.FromSeconds(60) });
