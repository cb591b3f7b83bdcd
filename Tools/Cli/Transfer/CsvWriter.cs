using System.Text;
using System.Text.RegularExpressions;
using K2Fast.Cli.Files;
using K2Fast.Protocol;
using nietras.SeparatedValues;

namespace K2Fast.Cli.Transfer;

/// <summary>
/// Writes plain text as it is. A row with anything else (bytes that are not visible text, or the start of a formula) is spelled
/// with the shell's escapes, and says so in a third column. So a backslash or an apostrophe is plain text in any other row.
/// </summary>
internal sealed partial class CsvWriter : IRowWriter
{
    private readonly SepWriter _rows;
    private readonly bool _hasExpiryColumn;

    public CsvWriter(Stream output, bool hasExpiryColumn)
    {
        _hasExpiryColumn = hasExpiryColumn;
        var text = new StreamWriter(output, bufferSize: 16 * 1024, leaveOpen: true) { NewLine = "\n" };
        _rows = Sep.New(',').Writer(options => options with { WriteHeader = false, Escape = true }).To(text);
        WriteCells(CsvHeader.KeyName, CsvHeader.ValueName, CsvHeader.EscapedName, ExpiryField.Name);
    }

    public void Write(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, long expiresAt)
    {
        if (AsPlainText(key) is { } plainKey && AsPlainText(value) is { } plainValue)
            WriteCells(plainKey, plainValue, "", ExpiryField.Format(expiresAt));
        else
            WriteCells(Escape(key), Escape(value), CsvHeader.EscapedMark, ExpiryField.Format(expiresAt));
    }

    public void Finish() => _rows.Dispose();

    private static string? AsPlainText(ReadOnlySpan<byte> bytes) =>
        Escapes.IsVisibleText(bytes) && Encoding.UTF8.GetString(bytes) is var text && !Hazard().IsMatch(text) ? text : null;

    private static string Escape(ReadOnlySpan<byte> bytes) =>
        Hazard().Replace(Escapes.Escape(bytes), match => Escapes.Hex(Encoding.UTF8.GetBytes(match.Value)));

    /// <summary>
    /// A formula's first character, in its full-width form too: at the start, or after a semicolon, where a spreadsheet in many
    /// countries starts a new cell. A negative number is no formula. Also a space at either end, which programs tend to trim.
    /// </summary>
    [GeneratedRegex("""(?!\A-[0-9]+(\.[0-9]+)?\z)[=+\-@＝＋－＠](?<=(\A|;)[\s"]*.)|\A\s|\s\z""", RegexOptions.ExplicitCapture)]
    private static partial Regex Hazard();

    private void WriteCells(string key, string value, string escaped, string expiry)
    {
        using var row = _rows.NewRow();
        row[0].Set(key);
        row[1].Set(value);
        row[2].Set(escaped);
        if (_hasExpiryColumn)
            row[3].Set(expiry);
    }
}
