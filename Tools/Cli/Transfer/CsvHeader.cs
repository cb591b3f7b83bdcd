namespace K2Fast.Cli.Transfer;

/// <summary>The row that names the columns. It also shows the separator, and whether the writer pads cells with spaces.</summary>
/// <param name="Separator">Between cells.</param>
/// <param name="Columns">The names, in lower case.</param>
/// <param name="IsPadded">Whether spaces stand around the names, and so around cells too without being part of them.</param>
internal sealed record CsvHeader(char Separator, string[] Columns, bool IsPadded)
{
    public const string KeyName = "key";
    public const string ValueName = "value";
    public const string EscapedName = "escaped";

    /// <summary>What the <see cref="EscapedName"/> column holds in a row whose cells use the shell's escapes.</summary>
    public const string EscapedMark = "yes";

    private const string Separators = ",;\t|";
    private const int MostLinesAbove = 100;

    private static readonly string[] KnownNames = [KeyName, ValueName, EscapedName, ExpiryField.Name];

    public int Key { get; } = Array.IndexOf(Columns, KeyName);

    public int Value { get; } = Array.IndexOf(Columns, ValueName);

    /// <summary>Negative if there is no such column.</summary>
    public int Escaped { get; } = Array.IndexOf(Columns, EscapedName);

    /// <summary>Negative if there is no such column.</summary>
    public int Expiry { get; } = Array.IndexOf(Columns, ExpiryField.Name);

    /// <summary>Reads up to and including the header, past any title.</summary>
    public static CsvHeader Find(ImportSource source)
    {
        long? firstText = null;
        while (source.ReadLine() is { } line)
        {
            if (ImportSource.IsBlank(line))
                continue;

            firstText ??= source.LineNumber;
            if (Separators.Select(separator => Parse(line, separator)).FirstOrDefault(NamesBoth) is { } header)
            {
                var repeated = Array.Find(KnownNames, name => header.Columns.Count(name.Equals) > 1);
                return repeated is null ? header : throw source.Fault(source.LineNumber, $"two columns are named {repeated}");
            }

            if (source.LineNumber > firstText + MostLinesAbove)
                break;
        }

        throw source.Fault(
            firstText ?? 1,
            firstText is null ? "the file is empty" : "no header names the columns; put the line key,value above the rows");
    }

    private static bool NamesBoth(CsvHeader header) => header is { Key: >= 0, Value: >= 0 };

    private static CsvHeader Parse(string line, char separator)
    {
        var cells = new List<string>();
        var (start, isQuoted) = (0, false);
        line = line.TrimStart('\ufeff').TrimEnd('\r', '\n');
        for (var at = 0; at < line.Length; at++)
        {
            isQuoted ^= line[at] == '"';
            if (line[at] == separator && !isQuoted)
            {
                cells.Add(line[start..at]);
                start = at + 1;
            }
        }

        cells.Add(line[start..]);
        return new CsvHeader(
            separator,
            [.. cells.Select(cell => ExpiryField.Respell(cell.Trim().Trim('"').Trim().ToLowerInvariant()))],
            IsPadded: cells.Exists(cell => cell.Trim().Length != cell.Length));
    }
}
