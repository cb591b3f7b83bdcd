using System.Buffers;
using System.Text;

namespace K2Fast.Protocol;

/// <summary>The shell's way of spelling any bytes as harmless text: <c>\xNN \n \t \" \\</c>.</summary>
internal static class Escapes
{
    /// <summary>Whether the bytes are UTF-8 with nothing in it that a terminal would act on or hide.</summary>
    public static bool IsVisibleText(ReadOnlySpan<byte> bytes)
    {
        while (bytes.IndexOfAnyExceptInRange((byte)' ', (byte)'~') is >= 0 and var at)
        {
            if (!TryReadVisible(bytes[at..], out _, out var length))
                return false;
            bytes = bytes[(at + length)..];
        }

        return true;
    }

    /// <summary>One word that the shell reads back as these bytes, quoted only if it has to be.</summary>
    public static string Word(ReadOnlySpan<byte> bytes) =>
        bytes is [] or [(byte)'"', ..] || bytes.Contains((byte)' ') || !IsVisibleText(bytes)
            ? Quote(bytes)
            : Encoding.UTF8.GetString(bytes);

    public static string Quote(ReadOnlySpan<byte> bytes) =>
        $"\"{Escape(bytes).Replace("\"", "\\\"", StringComparison.Ordinal)}\"";

    /// <summary>Spells out backslashes and all that is not visible text. Quotes are left alone.</summary>
    public static string Escape(ReadOnlySpan<byte> bytes)
    {
        var text = new StringBuilder(bytes.Length);
        Span<char> characters = stackalloc char[2];
        while (!bytes.IsEmpty)
        {
            if (TryReadVisible(bytes, out var rune, out var length) && rune.Value != '\\')
                text.Append(characters[..rune.EncodeToUtf16(characters)]);
            else
                text.Append(rune.Value switch { '\\' => @"\\", '\n' => @"\n", '\t' => @"\t", _ => Hex(bytes[..length]) });

            bytes = bytes[length..];
        }

        return text.ToString();
    }

    public static string Hex(ReadOnlySpan<byte> bytes) =>
        string.Concat(Convert.ToHexStringLower(bytes).Chunk(2).Select(digits => $@"\x{digits[0]}{digits[1]}"));

    /// <exception cref="FormatException">It names an escape that is unknown.</exception>
    public static byte[] Unescape(ReadOnlySpan<byte> text)
    {
        var bytes = new byte[text.Length];
        var length = 0;
        while (text.IndexOf((byte)'\\') is >= 0 and var at)
        {
            text[..at].CopyTo(bytes.AsSpan(length));
            length += at;
            (bytes[length++], var taken) = ReadEscape(text[at..]);
            text = text[(at + taken)..];
        }

        return [.. bytes.AsSpan(0, length), .. text];
    }

    private static (byte Value, int Length) ReadEscape(ReadOnlySpan<byte> escape) => escape[1..] switch
    {
        [(byte)'n', ..] => ((byte)'\n', 2),
        [(byte)'t', ..] => ((byte)'\t', 2),
        [(byte)'"' or (byte)'\\', ..] => (escape[1], 2),
        [(byte)'x', var high, var low, ..] when char.IsAsciiHexDigit((char)high) && char.IsAsciiHexDigit((char)low) =>
            (Convert.FromHexString(escape[2..4])[0], 4),
        _ => throw new FormatException(
            $"""unknown escape at {Encoding.UTF8.GetString(escape[..Math.Min(4, escape.Length)])}; use \xNN \n \t \" or \\"""),
    };

    private static bool TryReadVisible(ReadOnlySpan<byte> bytes, out Rune rune, out int length) =>
        Rune.DecodeFromUtf8(bytes, out rune, out length) == OperationStatus.Done && KeyText.IsVisible(rune);
}
