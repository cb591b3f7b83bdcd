using System.Text;
using K2Fast.Cli.Commands;
using K2Fast.Protocol;

namespace K2Fast.Cli.Shell;

/// <summary>Reads a line of the shell. It works on bytes, so that keys and values arrive exactly as they were sent.</summary>
internal static class LineParser
{
    private static ReadOnlySpan<byte> Spaces => " \t"u8;

    /// <summary>The verb that the line starts with, even if the rest of it is wrong.</summary>
    public static Verb? VerbOf(ReadOnlySpan<byte> line)
    {
        var name = FirstWord(line.TrimStart(Spaces));
        foreach (var verb in Verb.All)
        {
            if (Ascii.EqualsIgnoreCase(name, verb.Name))
                return verb;
        }

        return null;
    }

    public static Statement Parse(ReadOnlySpan<byte> line)
    {
        line = line.TrimStart(Spaces);
        if (line is [] or [(byte)'#', ..])
            return new Statement.Nothing();

        var verb = VerbOf(line) ?? throw Unknown(FirstWord(line));
        var operands = new List<byte[]>();
        var flags = new Dictionary<Flag, byte[]>();
        TakeWord(ref line);
        while (!line.IsEmpty)
        {
            // A quoted word is never a flag, which is how a key gets to be spelled like one.
            var isQuoted = line[0] == '"';
            var word = TakeWord(ref line);
            var hasOperands = operands.Count == verb.Operands.Length;
            var flag = isQuoted
                ? null
                : Array.Find(verb.Flags, flag => Ascii.Equals(word, flag.Name) && (hasOperands || !flag.IsTrailing));
            if (flag is null && hasOperands)
                throw OneTooMany(word, verb, operands);

            if (flag is null)
                operands.Add(word);
            else if (flag.Value is not null && line.IsEmpty)
                throw new UsageException($"{flag.Name} lacks its {flag.Value}; usage: {verb.Usage}");
            else if (!flags.TryAdd(flag, flag.Value is null ? [] : TakeWord(ref line)))
                throw new UsageException($"{flag.Name} is given twice");
        }

        return operands.Count == verb.Operands.Length
            ? verb.Make(operands, flags)
            : throw new UsageException($"{verb.Operands[operands.Count]} is missing; usage: {verb.Usage}");
    }

    public static byte[] Unescape(ReadOnlySpan<byte> word)
    {
        try
        {
            return Escapes.Unescape(word);
        }
        catch (FormatException unknown)
        {
            throw new UsageException(unknown.Message);
        }
    }

    private static UsageException Unknown(ReadOnlySpan<byte> name) => new(
        Ascii.EqualsIgnoreCase(name, WatchCommand.Name)
            ? "watch never ends, so it is a command of its own: k2fast watch FROM TO; in the shell, use wait"
            : $"unknown command {KeyText.Quote(name)}; help lists them");

    private static UsageException OneTooMany(byte[] word, Verb verb, List<byte[]> operands)
    {
        var early = Array.Find(verb.Flags, flag => flag.IsTrailing && operands.Exists(each => Ascii.Equals(each, flag.Name)));
        var hint = early is null ? "" : $", as {early.Name} is a flag only after {string.Join(' ', verb.Operands)}";
        return new UsageException($"{KeyText.Quote(word)} is one word too many{hint}; usage: {verb.Usage}");
    }

    private static ReadOnlySpan<byte> FirstWord(ReadOnlySpan<byte> line) =>
        line.IndexOfAny(Spaces) is >= 0 and var end ? line[..end] : line;

    private static byte[] TakeWord(ref ReadOnlySpan<byte> line)
    {
        var word = line[0] == '"' ? QuotedWord(line) : FirstWord(line);
        line = line[word.Length..].TrimStart(Spaces);
        return word[0] == '"' ? Unescape(word[1..^1]) : word.ToArray();
    }

    private static ReadOnlySpan<byte> QuotedWord(ReadOnlySpan<byte> line)
    {
        var close = 1;
        while (close < line.Length && line[close] != '"')
            close += line[close] == '\\' ? 2 : 1;

        if (close >= line.Length)
            throw new UsageException("a quote is opened and never closed");
        if (!FirstWord(line[(close + 1)..]).IsEmpty)
            throw new UsageException("a closing quote must end its word; a quote inside a quoted word is written \\\"");

        return line[..(close + 1)];
    }
}
