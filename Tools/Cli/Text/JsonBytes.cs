using System.Buffers;
using System.Globalization;
using System.Text;
using System.Text.Unicode;
using K2Fast.Protocol;

namespace K2Fast.Cli.Text;

/// <summary>
/// Bytes as JSON: a string if they are UTF-8, or else <c>{"base64":"…"}</c>. The framework's encoders either escape all text
/// outside ASCII, or let through the marks that reverse a terminal's text.
/// </summary>
internal static class JsonBytes
{
    private static readonly SearchValues<byte> Plain =
        SearchValues.Create([.. Enumerable.Range(' ', '~' - ' ' + 1).Where(c => c is not ('"' or '\\')).Select(c => (byte)c)]);

    public static void Write(Stream output, ReadOnlySpan<byte> bytes)
    {
        if (!Utf8.IsValid(bytes))
        {
            output.Write(Encoding.UTF8.GetBytes($$"""{"base64":"{{Convert.ToBase64String(bytes)}}"}"""));
            return;
        }

        output.WriteByte((byte)'"');
        while (bytes.IndexOfAnyExcept(Plain) is >= 0 and var at)
        {
            Rune.DecodeFromUtf8(bytes[at..], out var rune, out var length);
            var isKept = !rune.IsAscii && KeyText.IsVisible(rune);
            output.Write(bytes[..(isKept ? at + length : at)]);
            if (!isKept)
                WriteEscape(output, rune);
            bytes = bytes[(at + length)..];
        }

        output.Write(bytes);
        output.WriteByte((byte)'"');
    }

    private static void WriteEscape(Stream output, Rune rune) => output.Write(rune.Value switch
    {
        '"' => "\\\""u8,
        '\\' => "\\\\"u8,
        '\n' => "\\n"u8,
        '\t' => "\\t"u8,
        _ => Encoding.UTF8.GetBytes(
            string.Concat(rune.ToString().Select(unit => string.Create(CultureInfo.InvariantCulture, $"\\u{(int)unit:x4}")))),
    });
}
