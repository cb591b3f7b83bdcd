using System.Buffers;
using System.Globalization;
using System.Text;

namespace K2Fast.Protocol;

/// <summary>Shows a key inside a message, quoted as the shell reads it, so that no key can act on a terminal or a log.</summary>
internal static class KeyText
{
    private const int ShownBytes = 96;

    /// <summary>The most that <see cref="Quote(ReadOnlySpan{byte}, Span{byte})"/> writes.</summary>
    public const int LongestText = (4 * (ShownBytes + 4)) + 5;

    public static string Quote(ReadOnlySpan<byte> key)
    {
        Span<byte> text = stackalloc byte[LongestText];
        return Encoding.UTF8.GetString(text[..Quote(key, text)]);
    }

    /// <summary>Writes UTF-8, and returns its length. A long key is cut short.</summary>
    public static int Quote(ReadOnlySpan<byte> key, Span<byte> text)
    {
        int read = 0, written = 0;
        text[written++] = (byte)'"';
        while (read < Math.Min(key.Length, ShownBytes))
        {
            if (Rune.DecodeFromUtf8(key[read..], out var rune, out var length) == OperationStatus.Done && IsVisible(rune))
            {
                if (rune.Value is '"' or '\\')
                    text[written++] = (byte)'\\';
                written += rune.EncodeToUtf8(text[written..]);
                read += length;
            }
            else
            {
                "\\x"u8.CopyTo(text[written..]);
                key[read++].TryFormat(text[(written + 2)..], out _, "x2", CultureInfo.InvariantCulture);
                written += 4;
            }
        }

        var end = read < key.Length ? "\"..."u8 : "\""u8;
        end.CopyTo(text[written..]);
        return written + end.Length;
    }

    public static bool IsVisible(Rune rune) =>
        Rune.GetUnicodeCategory(rune) is not (UnicodeCategory.Control or UnicodeCategory.Format
            or UnicodeCategory.LineSeparator or UnicodeCategory.ParagraphSeparator);
}
