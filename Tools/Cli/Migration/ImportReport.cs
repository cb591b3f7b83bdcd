using System.Globalization;
using System.Text.Json;
using K2Fast.Cli.Files;
using K2Fast.Cli.Output;
using K2Fast.Cli.Text;
using K2Fast.Protocol;

namespace K2Fast.Cli.Migration;

/// <summary>Counts what an import leaves behind in its source, and shows that with what it has copied.</summary>
internal sealed class ImportReport(ISourceStore source)
{
    private readonly Dictionary<SkipCause, (long Keys, string Example)> _skipped = [];

    private IEnumerable<KeyValuePair<SkipCause, (long Keys, string Example)>> MostFirst =>
        _skipped.OrderByDescending(skip => skip.Value.Keys).ThenBy(skip => skip.Key.Name, StringComparer.Ordinal);

    public void Skip(byte[] key, SkipCause cause) => _skipped[cause] =
        _skipped.TryGetValue(cause, out var before) ? (before.Keys + 1, before.Example) : (1, KeyText.Quote(key));

    public void Show(Tally copied, bool isJson)
    {
        copied.Show("imported", isJson, WriteJson);
        if (isJson)
            return;

        if (source.Revision is { } revision)
            StandardOutput.WriteLine($"read at revision {revision}");
        foreach (var (cause, (keys, example)) in MostFirst)
        {
            var which = keys == 1 ? $": {example}" : $", such as {example}";
            StandardOutput.WriteLine(TerminalText.Harmless($"skipped {Count(keys)} {cause.Words}{which}"));
        }

        foreach (var (number, keys) in source.OtherDatabases)
            StandardOutput.WriteLine($"database {number} has {Count(keys)}; end the URL in /{number} to import it");
    }

    private static string Count(long keys) => $"{keys:N0} {(keys == 1 ? "key" : "keys")}";

    private void WriteJson(Utf8JsonWriter json)
    {
        if (source.Revision is { } revision)
            json.WriteNumber("revision", revision);

        json.WriteStartObject("skipped");
        foreach (var (cause, (keys, _)) in MostFirst)
            json.WriteNumber(cause.Name, keys);
        json.WriteEndObject();

        if (source.OtherDatabases.Count > 0)
        {
            json.WriteStartObject("other_databases");
            foreach (var (number, keys) in source.OtherDatabases)
                json.WriteNumber(number.ToString(CultureInfo.InvariantCulture), keys);
            json.WriteEndObject();
        }
    }
}
