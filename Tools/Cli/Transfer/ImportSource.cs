using System.Text;
using K2Fast.Cli.Files;
using K2Fast.Cli.Text;
using K2Fast.Protocol;

namespace K2Fast.Cli.Transfer;

/// <summary>
/// What every import format shares: lines decoded without guessing, rows held to the limits, and faults that name a line.
/// </summary>
internal sealed class ImportSource(Stream input, string name, Encoding? encoding)
{
    private readonly LineReader _lines = new(input, encoding ?? TextEncodings.Utf8, splitsAtReturn: true);

    public long LineNumber => _lines.Number;

    /// <summary>Editors and DOS leave invisible marks on lines that look blank.</summary>
    public static bool IsBlank(ReadOnlySpan<char> text) => text.Trim().Trim("\x1a\ufeff").IsWhiteSpace();

    /// <summary>The next line with its ending, or null after the last.</summary>
    public string? ReadLine()
    {
        if (!_lines.MoveNext())
            return null;
        if (_lines.IsTooLong)
            throw Fault(LineNumber, $"it is longer than {LineReader.LongestLine >> 20} MiB", ErrorCode.TooLarge);

        try
        {
            return _lines.Encoding.GetString(_lines.LineWithEnding);
        }
        catch (DecoderFallbackException fault)
        {
            throw Fault(
                LineNumber,
                $"{Escapes.Hex(fault.BytesUnknown)} is not {_lines.Encoding.WebName} text; "
                + "name the file's encoding, as in --encoding windows-1252, or save it as UTF-8");
        }
    }

    public Row RowAt(long line, byte[] key, byte[] value, string expiry)
    {
        if (key.Length == 0)
            throw Fault(line, "the key is empty");
        if (key.Length > Limits.KeyBytes)
            throw Fault(line, $"the key has {key.Length} bytes, and the limit is {Limits.KeyBytes}", ErrorCode.TooLarge);
        if (value.Length > Limits.ValueBytes)
            throw Fault(line, $"the value has {value.Length} bytes, and the limit is {Limits.ValueBytes}", ErrorCode.TooLarge);

        var expiresAt = ExpiryField.Parse(expiry) ?? throw Fault(
            line,
            $"{ExpiryField.Name} is {KeyText.Quote(Encoding.UTF8.GetBytes(expiry))}; give a date with its zone from 1970 to "
            + $"2261, such as {IsoTime.Example}, or nanoseconds since 1970 in 19 digits, or leave it empty for never");
        return new Row(key, value) { ExpiresAt = expiresAt };
    }

    public CommandException Fault(long line, string why, ErrorCode code = ErrorCode.Invalid) =>
        new(code, $"{name}, line {line}: {why}");
}
