using System.Text;
using K2Fast.Cli.Files;
using K2Fast.Protocol;
using nietras.SeparatedValues;

namespace K2Fast.Cli.Transfer;

/// <summary>
/// Reads the rows under a header. Sep cuts them into cells, but their quotes are taken off here: Sep accepts any quoting, and one
/// stray quote would join rows without a word.
/// </summary>
internal sealed class CsvReader(ImportSource source)
{
    private const string QuotingRule = "put quotes around a cell that holds one, and double it: \"5\"\" nail\"";

    /// <summary>Where the row being read begins.</summary>
    private long _line;

    public IEnumerable<Row> ReadRows()
    {
        var header = CsvHeader.Find(source);
        var linesAbove = source.LineNumber;
        _line = linesAbove + 1;
        using var rest = new RestOfSource(source);
        using var rows = Guarded(() => Sep.New(header.Separator)
            .Reader(options => options with { HasHeader = false, DisableColCountCheck = true })
            .From(rest));
        Func<bool> moveNext = rows.MoveNext;
        while (Guarded(moveNext))
        {
            var cells = CellsOf(rows.Current, header);
            if (!cells.TrueForAll(cell => ImportSource.IsBlank(cell)))
                yield return RowOf(cells, header);

            _line = linesAbove + rows.Current.LineNumberToExcl;
        }
    }

    /// <summary>Sep gives up on a row of 16 million characters, far past the longest key and value.</summary>
    private T Guarded<T>(Func<T> read)
    {
        try
        {
            return read();
        }
        catch (NotSupportedException)
        {
            throw Fault($"the row never ends, so a quote is not closed; {QuotingRule}");
        }
    }

    private List<string> CellsOf(SepReader.Row row, CsvHeader header)
    {
        var cells = new List<string>(row.ColCount);
        for (var column = 0; column < row.ColCount; column++)
            cells.Add(Unquote(row[column].Span, header));

        return cells;
    }

    private string Unquote(ReadOnlySpan<char> cell, CsvHeader header)
    {
        var trimmed = cell.Trim();
        if (trimmed is ['"', .. var inner, '"'] && inner.Count('"') == 2 * inner.Count("\"\""))
            return inner.ToString().Replace("\"\"", "\"", StringComparison.Ordinal);

        // Quotes within a bare cell, as in {"a":1}, are text, so long as they have not swallowed the cell's end.
        if (trimmed.StartsWith('"') || cell.ContainsAny(header.Separator, '\r', '\n'))
            throw Fault($"the quotes in {KeyText.Quote(BytesOf(cell.ToString(), false))} do not enclose a cell; {QuotingRule}");

        return (header.IsPadded ? trimmed : cell).ToString();
    }

    private Row RowOf(List<string> cells, CsvHeader header)
    {
        if (cells.Count <= Math.Max(header.Key, header.Value))
            throw Fault($"the {(cells.Count <= header.Key ? "key" : "value")} is missing; cells end at '{header.Separator}'");

        for (var column = 0; column < cells.Count; column++)
        {
            // A column with no name before the key is a row number, as data frames write it.
            var isUnnamed = column >= header.Columns.Length || (header.Columns[column].Length == 0 && column > header.Key);
            if (isUnnamed && !ImportSource.IsBlank(cells[column]))
                throw Fault($"cell {column + 1} is under no heading; put quotes around a cell that holds '{header.Separator}'");
        }

        var mark = cells.ElementAtOrDefault(header.Escaped)?.Trim() ?? "";
        var isEscaped = mark.Equals(CsvHeader.EscapedMark, StringComparison.OrdinalIgnoreCase);
        if (!isEscaped && mark.Length > 0)
        {
            throw Fault($"the {CsvHeader.EscapedName} column must be empty or {CsvHeader.EscapedMark}; "
                + $"put quotes around a cell that holds '{header.Separator}'");
        }

        var expiry = cells.ElementAtOrDefault(header.Expiry) ?? "";
        return source.RowAt(_line, BytesOf(cells[header.Key], isEscaped), BytesOf(cells[header.Value], isEscaped), expiry);
    }

    private byte[] BytesOf(string cell, bool isEscaped)
    {
        try
        {
            var bytes = Encoding.UTF8.GetBytes(cell);
            return isEscaped ? Escapes.Unescape(bytes) : bytes;
        }
        catch (FormatException fault)
        {
            throw Fault(fault.Message);
        }
    }

    private CommandException Fault(string why) => source.Fault(_line, why);

    /// <summary>The lines under the header, in the form that Sep reads.</summary>
    private sealed class RestOfSource(ImportSource source) : TextReader
    {
        private ReadOnlyMemory<char> _unread;

        public override int Read(char[] buffer, int index, int count) => Read(buffer.AsSpan(index, count));

        public override int Read(Span<char> buffer)
        {
            var written = 0;
            while (written < buffer.Length && (!_unread.IsEmpty || !(_unread = source.ReadLine().AsMemory()).IsEmpty))
            {
                var count = Math.Min(_unread.Length, buffer.Length - written);
                _unread.Span[..count].CopyTo(buffer[written..]);
                _unread = _unread[count..];
                written += count;
            }

            return written;
        }
    }
}
