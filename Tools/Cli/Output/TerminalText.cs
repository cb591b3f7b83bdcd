using System.Globalization;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Cli.Output;

internal static class TerminalText
{
    /// <summary>Spells out the characters that would act on a terminal, since messages repeat what users and files supply.</summary>
    public static string Harmless(string text)
    {
        var shown = new StringBuilder(text.Length);
        Span<byte> bytes = stackalloc byte[4];
        foreach (var rune in text.EnumerateRunes())
        {
            if (KeyText.IsVisible(rune))
            {
                shown.Append(rune.ToString());
                continue;
            }

            foreach (var each in bytes[..rune.EncodeToUtf8(bytes)])
                shown.Append(CultureInfo.InvariantCulture, $"\\x{each:x2}");
        }

        return shown.ToString();
    }
}
