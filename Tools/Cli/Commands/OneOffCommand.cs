using System.CommandLine;
using System.Text;
using K2Fast.Cli.Output;
using K2Fast.Cli.Shell;

namespace K2Fast.Cli.Commands;

/// <summary>One of the shell's verbs as a command of its own: <c>k2fast get KEY</c>.</summary>
internal sealed class OneOffCommand
{
    private static readonly Option<bool> Raw = new("--raw")
    {
        Description = "Write the value's exact bytes to a file or a pipe, with no quoting and no newline",
        Arity = ArgumentArity.Zero,
    };

    private readonly Verb _verb;
    private readonly Argument<string>[] _operands;
    private readonly Dictionary<Flag, Option> _flags;

    private OneOffCommand(Verb verb)
    {
        _verb = verb;
        _operands = Array.ConvertAll(verb.Operands, name => new Argument<string>(name));
        _flags = verb.Flags.ToDictionary(flag => flag, Option (flag) => flag.Value is null
            ? new Option<bool>(flag.Name) { Description = flag.Summary, Arity = ArgumentArity.Zero }
            : new Option<string>(flag.Name) { Description = flag.Summary, HelpName = flag.Value });
    }

    public static Command Create(Verb verb) => new OneOffCommand(verb).Create();

    /// <summary>The command for these words. It has no trailing flags if the words make sense with those as operands.</summary>
    public static Command Create(Verb verb, string[] words)
    {
        // The parser takes a flag's value from after an equals sign or a colon too.
        if (!verb.Flags.Any(flag => flag.IsTrailing && words.Any(word => word.Split('=', ':')[0] == flag.Name)))
            return Create(verb);

        var without = Create(verb with { Flags = Array.FindAll(verb.Flags, flag => !flag.IsTrailing) });
        return without.Parse(words, CommandRunner.Parsing).Errors.Count == 0 ? without : Create(verb);
    }

    /// <summary>
    /// The parser takes a flag's name for the flag wherever it stands. So in <c>put k --ttl --ttl 10s</c>, the operands must move
    /// behind a <c>--</c>.
    /// </summary>
    public static string[] Arrange(Verb verb, string[] words)
    {
        string[] operands = [.. words.Take(verb.Operands.Length)], rest = words[operands.Length..];
        var isRepeated = verb.Flags.Any(flag => flag.IsTrailing && operands.Contains(flag.Name) && rest.Contains(flag.Name));
        return isRepeated && !words.Contains("--") ? [.. rest, "--", .. operands] : words;
    }

    private Command Create()
    {
        var command = new Command(_verb.Name, _verb.Summary);
        foreach (var operand in _operands)
            command.Add(operand);
        foreach (var option in _flags.Values)
            command.Add(option);
        if (_verb.Name == "get")
            command.Add(Raw);

        command.Add(KeyArguments.UsesEscapes);
        command.SetAction(RunAsync);
        return ServerTarget.AddOptionsTo(command);
    }

    private async Task<int> RunAsync(ParseResult parsed, CancellationToken cancellation)
    {
        var statement = _verb.Make(
            Array.ConvertAll(_operands, operand => KeyArguments.BytesOf(parsed.GetRequiredValue(operand), parsed)),
            _flags.Where(flag => parsed.GetResult(flag.Value) is { Implicit: false }).ToDictionary(
                flag => flag.Key,
                flag => flag.Value is Option<string> option ? Encoding.UTF8.GetBytes(parsed.GetRequiredValue(option)) : []));
        var replies = RepliesFor(parsed);
        await using var db = await new ServerTarget(parsed).ConnectAsync(cancellation);
        try
        {
            return await DataStatements.RunAloneAsync(statement, db, replies, cancellation) ? ExitCode.Done : ExitCode.Failed;
        }
        catch (Exception exception) when (Failure.IsOfRequest(exception))
        {
            // The writer may be in the middle of a line of rows, and only it can end that properly.
            replies.Failed(Failure.From(exception));
            return ExitCode.Failed;
        }
    }

    private static IReplyWriter RepliesFor(ParseResult parsed)
    {
        var (isJson, isRaw) = (parsed.GetValue(CommonOptions.Json), parsed.GetResult(Raw) is { Implicit: false });
        if (isRaw && (isJson || !Console.IsOutputRedirected))
            throw new UsageException("--raw is for output to a file or a pipe, without --json");

        return isJson ? new JsonReplyWriter(StandardOutput.Stream) : new OneOffReplyWriter(StandardOutput.Stream, isRaw);
    }
}
