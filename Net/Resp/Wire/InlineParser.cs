using System.Globalization;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>Parses a command that is one line of words, with quotes and escapes, as a person would type it.</summary>
internal static class InlineParser
{
    public const int LineBytes = 64 * 1024;

    private static ReadOnlySpan<byte> Spaces => " \t\r\v\f"u8;

    /// <param name="bulks">Takes the words, as bulk strings.</param>
    public static Parsed Parse(ReadOnlySpan<byte> input, NativeBuffer bulks, out Request request, out string? fault)
    {
        request = default;
        var end = input[..Math.Min(input.Length, LineBytes)].IndexOf((byte)'\n');
        if (end < 0)
        {
            fault = input.Length < LineBytes ? null : "too big inline request";
            return fault is null ? Parsed.Incomplete : Parsed.Faulty;
        }

        bulks.Clear();
        Span<byte> word = stackalloc byte[end];
        var (count, longest) = (0, 0);
        for (var line = input[..end].TrimStart(Spaces); !line.IsEmpty; line = line.TrimStart(Spaces))
        {
            if (TakeWord(ref line, word) is not (>= 0 and var length))
            {
                fault = "unbalanced quotes in request";
                return Parsed.Faulty;
            }

            new ReplyWriter(bulks, isResp3: false).Bulk(word[..length]);
            (count, longest) = (count + 1, Math.Max(longest, length));
        }

        fault = null;
        request = new Request(end + 1, count, bulks.Span, longest);
        return Parsed.Whole;
    }

    /// <summary>Returns the word's length, or -1 if a quote is not closed, or is closed in the middle of the word.</summary>
    private static int TakeWord(ref ReadOnlySpan<byte> line, scoped Span<byte> word)
    {
        var length = 0;
        for (; line is [not ((byte)' ' or (byte)'\t' or (byte)'\r' or (byte)'"' or (byte)'\''), ..]; line = line[1..])
            word[length++] = line[0];
        if (line is not [(byte)'"' or (byte)'\'', ..])
            return length;

        var quote = line[0];
        for (line = line[1..]; !line.IsEmpty && line[0] != quote;)
        {
            (word[length++], var size) = Unescape(line, quote);
            line = line[size..];
        }

        if (line.IsEmpty)
            return -1;
        line = line[1..];
        return line.IsEmpty || Spaces.Contains(line[0]) ? length : -1;
    }

    /// <summary>The next byte between quotes, and how many it is written with.</summary>
    private static (byte Value, int Size) Unescape(ReadOnlySpan<byte> text, byte quote)
    {
        if (text is not [(byte)'\\', var escaped, ..] || (quote == '\'' && escaped != '\''))
            return (text[0], 1);
        if (text is [_, (byte)'x', var high, var low, ..] && char.IsAsciiHexDigit((char)high) && char.IsAsciiHexDigit((char)low))
            return (byte.Parse(text[2..4], NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture), 4);
        return ("nrtba"u8.IndexOf(escaped) is >= 0 and var index ? "\n\r\t\b\a"u8[index] : escaped, 2);
    }
}
