using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Cli.Text;

internal static class TerminalText
{
    /// <summary>
    /// Spells out the characters that would act on a terminal, since messages repeat what users and files supply.
    /// </summary>
    public static string Harmless(string text) => string.Concat(text.EnumerateRunes().Select(rune =>
        KeyText.IsVisible(rune) ? rune.ToString() : Escapes.Hex(Encoding.UTF8.GetBytes(rune.ToString()))));
}
