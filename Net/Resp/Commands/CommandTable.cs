using static K2Fast.Resp.Access;
using static K2Fast.Resp.KeyPattern;

namespace K2Fast.Resp;

/// <summary>Every command that has a name here, those that are left out included.</summary>
internal static class CommandTable
{
    private const int LongestName = 32;

    public static readonly Command Exec = new("exec", 1)
    {
        Answer = TransactionCommands.Exec,
        BatchForm = BatchForm.Exec,
        InMulti = InMulti.RunsAtOnce,
    };

    public static readonly Command Watch = new("watch", -2, All, Read)
    {
        Answer = TransactionCommands.Watch,
        IsAlone = true,
        InMulti = InMulti.RunsAtOnce,
    };

    private static readonly Command[] Commands = Numbered(
    [
        OnKeys("get", 2, First, Read, StringCommands.Get, BatchForm.Get),
        OnKeys("mget", -2, All, Read, StringCommands.MultiGet, BatchForm.MultiGet),
        OnKeys("set", -3, First, Update, SetCommands.Set, BatchForm.Set),
        OnKeys("setnx", 3, First, Update, SetCommands.MultiSetIfAbsent),
        OnKeys("setex", 4, First, Write, SetCommands.SetFor(TimeForm.Seconds), BatchForm.SetForSeconds),
        OnKeys("psetex", 4, First, Write, SetCommands.SetFor(TimeForm.Milliseconds), BatchForm.SetForMilliseconds),
        OnKeys("mset", -3, Pairs, Write, SetCommands.MultiSet, BatchForm.MultiSet),
        OnKeys("msetnx", -3, Pairs, Update, SetCommands.MultiSetIfAbsent),
        OnKeys("msetex", -4, CountedPairs, Update, SetCommands.MultiSetWithOptions),
        OnKeys("getset", 3, First, Update, SetCommands.GetAndSet),
        OnKeys("getex", -2, First, Update, SetCommands.GetAndExpire),
        OnKeys("getdel", 2, First, Update, StringCommands.GetAndDelete),
        OnKeys("delex", -2, First, Update, SetCommands.DeleteIf),
        OnKeys("digest", 2, First, Read, StringCommands.Digest),
        OnKeys("append", 3, First, Update, StringCommands.Append),
        OnKeys("strlen", 2, First, Read, StringCommands.Length),
        OnKeys("getrange", 4, First, Read, StringCommands.GetRange),
        OnKeys("substr", 4, First, Read, StringCommands.GetRange),
        OnKeys("setrange", 4, First, Update, StringCommands.SetRange),
        OnKeys("lcs", -3, FirstTwo, Read, CommonSubsequence.Apply),

        OnKeys("incr", 2, First, Update, CounterCommands.Add, BatchForm.Add),
        OnKeys("incrby", 3, First, Update, CounterCommands.Add, BatchForm.Add),
        OnKeys("decr", 2, First, Update, CounterCommands.Subtract, BatchForm.Subtract),
        OnKeys("decrby", 3, First, Update, CounterCommands.Subtract, BatchForm.Subtract),
        OnKeys("incrbyfloat", 3, First, Update, CounterCommands.AddFloat),

        OnKeys("del", -2, All, Update, KeyCommands.Delete),
        OnKeys("unlink", -2, All, Update, KeyCommands.Delete),
        OnKeys("exists", -2, All, Read, KeyCommands.Exists),
        OnKeys("touch", -2, All, Read, KeyCommands.Exists),
        OnKeys("type", 2, First, Read, KeyCommands.Type),
        OnKeys("rename", 3, FirstTwo, Update, KeyCommands.Rename),
        OnKeys("renamenx", 3, FirstTwo, Update, KeyCommands.RenameIfAbsent),
        OnKeys("copy", -3, SourceAndTarget, Update, KeyCommands.Copy),

        OnKeys("expire", -3, First, Update, ExpiryCommands.Expire(TimeForm.Seconds)),
        OnKeys("pexpire", -3, First, Update, ExpiryCommands.Expire(TimeForm.Milliseconds)),
        OnKeys("expireat", -3, First, Update, ExpiryCommands.Expire(TimeForm.UnixSeconds)),
        OnKeys("pexpireat", -3, First, Update, ExpiryCommands.Expire(TimeForm.UnixMilliseconds)),
        OnKeys("ttl", 2, First, Read, ExpiryCommands.Tell(TimeForm.Seconds)),
        OnKeys("pttl", 2, First, Read, ExpiryCommands.Tell(TimeForm.Milliseconds)),
        OnKeys("expiretime", 2, First, Read, ExpiryCommands.Tell(TimeForm.UnixSeconds)),
        OnKeys("pexpiretime", 2, First, Read, ExpiryCommands.Tell(TimeForm.UnixMilliseconds)),
        OnKeys("persist", 2, First, Update, ExpiryCommands.Persist),

        OnRange("keys", 2, KeyPattern.None, Read, RangeCommands.Keys),
        OnRange("scan", -2, KeyPattern.None, Read, RangeCommands.Scan),
        OnRange("randomkey", 1, KeyPattern.None, Read, RangeCommands.RandomKey),
        OnRange("dbsize", 1, KeyPattern.None, Read, RangeCommands.CountAll),
        OnRange("flushdb", -1, KeyPattern.None, Update, RangeCommands.DeleteAll),
        OnRange("flushall", -1, KeyPattern.None, Update, RangeCommands.DeleteAll),

        new("multi", 1) { Answer = TransactionCommands.Multi, InMulti = InMulti.RunsAtOnce },
        new("discard", 1) { Answer = TransactionCommands.Discard, InMulti = InMulti.RunsAtOnce },
        new("unwatch", 1) { Answer = TransactionCommands.Unwatch },
        Exec,
        Watch,

        Alone("k2.begin", -1, TransactionCommands.Begin, static (_, keys, reply) => reply.Timestamp(keys.Timestamp)),
        Alone("k2.commit", 1, TransactionCommands.Commit, static (_, _, reply) => reply.Ok()),
        Alone("k2.rollback", 1, TransactionCommands.Rollback),
        OnKeys("k2.getforupdate", -2, All, Update, StringCommands.MultiGet),
        new("k2.incr", 3, First, Write) { Query = CounterCommands.Increment, BatchForm = BatchForm.Increment },
        OnRange("k2.range", -3, KeyPattern.Range, Read, RangeCommands.Range),
        OnRange("k2.count", 3, KeyPattern.Range, Read, RangeCommands.Count),
        OnRange("k2.delrange", 3, KeyPattern.Range, Update, RangeCommands.Delete),
        new("k2.wait", -3, KeyPattern.Range, Read) { Answer = FollowCommands.Wait, IsAlone = true, InMulti = InMulti.Refused },
        new("k2.changes", -5, KeyPattern.Range, Read)
        {
            Answer = FollowCommands.Changes,
            IsAlone = true,
            InMulti = InMulti.Refused,
        },

        BeforeToken("hello", -1, ConnectionCommands.Hello, InMulti.Refused),
        BeforeToken("auth", -2, ConnectionCommands.Auth, InMulti.Refused),
        BeforeToken("quit", -1, ConnectionCommands.Quit, InMulti.RunsAtOnce),
        BeforeToken("reset", 1, ConnectionCommands.Reset, InMulti.RunsAtOnce),

        // A web page can make a browser send HTTP to this port, with commands in the body. These words come before the body.
        BeforeToken("post", -1, ConnectionCommands.HangUp, InMulti.RunsAtOnce),
        BeforeToken("host:", -1, ConnectionCommands.HangUp, InMulti.RunsAtOnce),

        new("ping", -1) { Answer = ConnectionCommands.Ping },
        new("echo", 2) { Answer = static (_, arguments, reply) => reply.Bulk(arguments.Next()) },
        new("select", 2) { Answer = ConnectionCommands.Select },
        new("client", -2) { Answer = ClientCommand.Answer },
        new("command", -1) { Answer = CommandCommand.Answer },
        new("config", -2) { Answer = ServerCommands.Config },
        new("info", -1) { Answer = ServerCommands.Info },
        new("time", 1) { Answer = ServerCommands.Time },
        new("role", 1) { Answer = ServerCommands.Role },

        .. LeftOut.Commands,
    ]);

    private static readonly Dictionary<string, Command>.AlternateLookup<ReadOnlySpan<char>> ByName =
        Commands.ToDictionary(command => command.Name, StringComparer.Ordinal).GetAlternateLookup<ReadOnlySpan<char>>();

    /// <summary>The commands that work.</summary>
    public static IReadOnlyList<Command> Served { get; } =
        [.. Commands.Where(command => command.Refusal is null && command.Answer != ConnectionCommands.HangUp)];

    public static Command At(short number) => Commands[number];

    /// <summary>The name may be in any case.</summary>
    public static Command? Find(ReadOnlySpan<byte> name)
    {
        if (name.Length > LongestName)
            return null;
        Span<char> lower = stackalloc char[LongestName];
        for (var index = 0; index < name.Length; index++)
            lower[index] = (char)(char.IsAsciiLetterUpper((char)name[index]) ? name[index] | 0x20 : name[index]);
        return ByName.TryGetValue(lower[..name.Length], out var command) ? command : null;
    }

    private static Command[] Numbered(Command[] commands)
    {
        for (short number = 0; number < commands.Length; number++)
            commands[number].Number = number;
        return commands;
    }

    private static Command OnKeys(
        string name, int arity, KeyPattern keys, Access access, ApplyHandler apply, BatchForm form = BatchForm.None) =>
        new(name, arity, keys, access) { Apply = apply, BatchForm = form };

    /// <summary>It may take long, so it shares a transaction with no other command of a pipeline.</summary>
    private static Command OnRange(string name, int arity, KeyPattern keys, Access access, QueryHandler query) =>
        new(name, arity, keys, access) { Query = query, IsAlone = true };

    private static Command Alone(string name, int arity, AnswerHandler answer, ApplyHandler? apply = null) =>
        new(name, arity) { Answer = answer, Apply = apply, IsAlone = true, InMulti = InMulti.Refused };

    private static Command BeforeToken(string name, int arity, AnswerHandler answer, InMulti inMulti) =>
        new(name, arity) { Answer = answer, IsAlone = true, InMulti = inMulti, NeedsNoToken = true };
}
