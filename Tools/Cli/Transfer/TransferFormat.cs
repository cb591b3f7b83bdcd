using K2Fast.Cli.Files;

namespace K2Fast.Cli.Transfer;

/// <summary>A text format that <c>export</c> writes and <c>import</c> reads.</summary>
/// <param name="NewWriter">Its function tells whether any key expires. That costs a scan, so only a header calls for it.</param>
internal sealed record TransferFormat(
    string Name,
    string[] Extensions,
    Func<Stream, Func<Task<bool>>, Task<IRowWriter>> NewWriter,
    Func<ImportSource, IEnumerable<Row>> ReadRows)
{
    public static TransferFormat JsonLines { get; } = new(
        "jsonl",
        [".jsonl", ".ndjson", ".json"],
        (output, _) => Task.FromResult<IRowWriter>(new JsonLinesWriter(output)),
        source => new JsonLinesReader(source).ReadRows());

    public static TransferFormat Csv { get; } = new(
        "csv",
        [".csv"],
        async (output, anyKeyExpires) => new CsvWriter(output, hasExpiryColumn: await anyKeyExpires()),
        source => new CsvReader(source).ReadRows());

    /// <summary>
    /// The format that is named or, failing that, the one that the path's extension shows. Standard streams are JSON Lines.
    /// </summary>
    public static TransferFormat Choose(string? name, string path)
    {
        TransferFormat[] formats = [JsonLines, Csv];
        if (name is not null)
        {
            return Array.Find(formats, format => format.Name.Equals(name, StringComparison.OrdinalIgnoreCase))
                ?? throw new UsageException($"--format is jsonl or csv, not '{name}'");
        }

        return path == "-"
            ? JsonLines
            : Array.Find(formats, format => format.Extensions.Contains(Path.GetExtension(path), StringComparer.OrdinalIgnoreCase))
                ?? throw new UsageException($"the name {path} shows no format; end it in .jsonl or .csv, or give --format");
    }
}
