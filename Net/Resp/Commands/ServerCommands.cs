using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>What clients and tools ask about the server. To them each node is one Redis that flushes every write.</summary>
internal static class ServerCommands
{
    /// <summary>The version whose commands for strings and keys are served. Clients choose their commands by it.</summary>
    public const string RedisVersion = "8.4.0";

    public static void Time(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        var (seconds, nanoseconds) = Math.DivRem(session.Protocol.Requests.TimeOfDay, Duration.Second);
        reply.Array(2);
        reply.Decimal(seconds);
        reply.Decimal(nanoseconds / Duration.Microsecond);
    }

    public static void Role(RespSession session, Arguments arguments, ReplyWriter reply) =>
        reply.Raw("*3\r\n$6\r\nmaster\r\n:0\r\n*0\r\n"u8);

    public static void Config(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        if (arguments.TryTake("set"u8))
            reply.Error("ERR 'config|set' is not supported: K2Fast takes its settings when it starts"u8);
        else if (Subcommands.Take(ref arguments, reply, "get 1+") is not null)
            WriteSettings(session.Protocol.Node, arguments, reply);
    }

    public static void Info(RespSession session, Arguments arguments, ReplyWriter reply)
    {
        HashSet<string> wanted = new(StringComparer.OrdinalIgnoreCase);
        while (arguments.Count > 0)
            wanted.Add(Errors.Excerpt(arguments.Next()));
        var wantsAll = wanted.Count == 0 || wanted.Overlaps(["default", "all", "everything"]);
        reply.Verbatim(string.Join(
            "\r\n",
            from section in Sections(session.Protocol.Node)
            where wantsAll || wanted.Contains(section.Name)
            select string.Concat(section.Lines.Prepend($"# {section.Name}").Select(line => $"{line}\r\n"))));
    }

    private static void WriteSettings(RespNode node, Arguments patterns, ReplyWriter reply)
    {
        (string Name, string Value)[] settings =
        [
            ("appendonly", "yes"), ("appendfsync", "always"), ("save", ""), ("databases", "1"), ("timeout", "0"),
            ("maxmemory", $"{node.Budget.Limit}"), ("maxmemory-policy", "noeviction"), ("cluster-enabled", "no"),
            ("replica-read-only", "yes"), ("slave-read-only", "yes"), ("notify-keyspace-events", ""), ("port", $"{node.Port}"),
        ];

        HashSet<(string Name, string Value)> matching = [];
        while (patterns.Count > 0)
        {
            var pattern = Encoding.Latin1.GetBytes(Errors.Excerpt(patterns.Next()).ToLowerInvariant());
            matching.UnionWith(settings.Where(setting => Glob.Matches(pattern, Encoding.ASCII.GetBytes(setting.Name))));
        }

        reply.Map(matching.Count);
        foreach (var (name, value) in matching)
        {
            reply.Bulk(name);
            reply.Bulk(value);
        }
    }

    private static (string Name, string[] Lines)[] Sections(RespNode node) =>
    [
        ("Server",
        [
            $"redis_version:{RedisVersion}", $"k2fast_version:{node.Version}", "redis_mode:standalone", "arch_bits:64",
            $"tcp_port:{node.Port}", $"uptime_in_seconds:{node.Uptime / Duration.Second}",
        ]),
        ("Memory", [$"used_memory:{node.Budget.Used}", $"maxmemory:{node.Budget.Limit}", "maxmemory_policy:noeviction"]),
        ("Persistence", ["loading:0", "aof_enabled:1"]),
        ("Replication", ["role:master", "connected_slaves:0"]),
        ("Cluster", ["cluster_enabled:0"]),
        ("Keyspace", []),
    ];
}
