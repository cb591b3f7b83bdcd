using K2Fast.Protocol;

namespace K2Fast.Resp;

internal enum Parsed
{
    Incomplete,
    Whole,

    /// <summary>The input is not Redis's protocol, or is past a limit. Nothing after it can be understood.</summary>
    Faulty,
}

/// <summary>A command as it came, read in place.</summary>
/// <param name="bulks">Its name and its arguments, as bulk strings that have been checked.</param>
internal readonly ref struct Request(int size, int count, ReadOnlySpan<byte> bulks, int longestArgument)
{
    private readonly ReadOnlySpan<byte> _bulks = bulks;

    /// <summary>How much of the input it took up.</summary>
    public int Size => size;

    /// <summary>The name counts too. A request with none is to be passed over.</summary>
    public int Count => count;

    public int LongestArgument => longestArgument;

    public ReadOnlySpan<byte> Name => new Arguments(null!, count, _bulks).Next();

    public Arguments ArgumentsOf(Command command)
    {
        var arguments = new Arguments(command, count, _bulks);
        arguments.Next();
        return arguments;
    }
}

/// <summary>
/// Finds the command at the front of the input: an array of bulk strings, or an inline one. It remembers how far it has come in a
/// command that is not whole yet, so the next call must begin at the same command. A limit is enforced as soon as a length
/// announces that it will be passed.
/// </summary>
internal struct RequestParser
{
    public const int MostArguments = 100_000;
    public const int CommandBytes = Limits.FrameBytes;

    // These are Redis's limits for a client that has not authenticated.
    private const int MostUntrustedArguments = 10, UntrustedArgumentBytes = 16 * 1024;

    private const int LineEndBytes = 2;

    // Where the first bulk string begins, and the next one that has not been checked. Both are 0 between commands.
    private int _first, _next;
    private int _count, _checked, _longest;

    /// <summary>What was wrong, after <see cref="Parsed.Faulty"/>.</summary>
    public string? Fault { get; private set; }

    /// <param name="scratch">Takes the arguments of an inline command.</param>
    public Parsed Parse(ReadOnlySpan<byte> input, bool isTrusted, NativeBuffer scratch, out Request request)
    {
        request = default;
        if (input.IsEmpty)
            return Parsed.Incomplete;
        if (input[0] != '*')
        {
            var inline = InlineParser.Parse(input, scratch, out request, out var fault);
            Fault = fault;
            return inline;
        }

        var parsed = _first == 0 ? ParseCount(input, isTrusted) : Parsed.Whole;
        while (parsed == Parsed.Whole && _checked < _count)
            parsed = ParseBulk(input[_next..], isTrusted);
        if (parsed != Parsed.Whole)
            return parsed;

        request = new Request(_next, _count, input[_first.._next], _longest);
        this = default;
        return Parsed.Whole;
    }

    /// <summary>Reads a line that has one marking byte, and then a number.</summary>
    private static Parsed ParseNumber(ReadOnlySpan<byte> input, out long number, out int size)
    {
        const int LastLineEnd = 1 + Counter.LongestText;

        var end = 1;
        while (end < input.Length && end < LastLineEnd && input[end] != '\r')
            end++;
        (number, size) = (0, end + LineEndBytes);
        return size > input.Length ? Parsed.Incomplete
            : input[end] == '\r' && input[end + 1] == '\n' && Counter.TryParseCanonical(input[1..end], out number) ? Parsed.Whole
            : Parsed.Faulty;
    }

    private Parsed ParseCount(ReadOnlySpan<byte> input, bool isTrusted)
    {
        var parsed = ParseNumber(input, out var count, out var size);
        if (parsed == Parsed.Incomplete)
            return parsed;
        if (parsed == Parsed.Faulty || count > MostArguments)
            return Fail("invalid multibulk length");
        if (!isTrusted && count > MostUntrustedArguments)
            return Fail("unauthenticated multibulk length");

        (_first, _next, _count) = (size, size, (int)Math.Max(count, 0));
        return Parsed.Whole;
    }

    private Parsed ParseBulk(ReadOnlySpan<byte> input, bool isTrusted)
    {
        if (input.IsEmpty)
            return Parsed.Incomplete;
        if (input[0] != '$')
            return Fail($"expected '$', got '{(char)input[0]}'");

        var parsed = ParseNumber(input, out var length, out var size);
        if (parsed == Parsed.Incomplete)
            return parsed;
        if (parsed == Parsed.Faulty || length < 0 || length > CommandBytes - _next - size - LineEndBytes)
            return Fail("invalid bulk length");
        if (!isTrusted && length > UntrustedArgumentBytes)
            return Fail("unauthenticated bulk length");

        var end = size + (int)length;
        if (end + LineEndBytes > input.Length)
            return Parsed.Incomplete;
        if (input[end] != '\r' || input[end + 1] != '\n')
            return Fail("a bulk string is longer than its length says");

        (_next, _checked, _longest) = (_next + end + LineEndBytes, _checked + 1, Math.Max(_longest, (int)length));
        return Parsed.Whole;
    }

    private Parsed Fail(string fault)
    {
        Fault = fault;
        return Parsed.Faulty;
    }
}
