using System.Text.Json;
using K2Fast.Cli.Commands;
using K2Fast.Cli.Output;
using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Cli.Files;

/// <summary>How many keys a file holds, and the snapshot and range that they were read from, if those are known.</summary>
internal sealed record Tally(long Keys, Timestamp? Snapshot, KeyRange Range = default)
{
    /// <summary>How many of the keys had expired by the time that they were written.</summary>
    public long Expired { get; init; }

    public void Show(string whatWasDone, bool isJson, Action<Utf8JsonWriter>? addProperties = null)
    {
        if (!isJson)
        {
            var asOf = Snapshot is null ? "" : $" as of {Snapshot}";
            var within = Range == KeyRange.All ? "" : $" {KeyArguments.Describe(Range)}";
            var expired = Expired == 0 ? "" : $"; {Expired:N0} had expired, and {(Expired == 1 ? "is" : "are")} absent";
            StandardOutput.WriteLine($"{whatWasDone} {Keys:N0} {(Keys == 1 ? "key" : "keys")}{within}{asOf}{expired}");
            return;
        }

        JsonLine.Write(json =>
        {
            json.WriteBoolean("ok", true);
            json.WriteNumber("keys", Keys);
            if (Expired > 0)
                json.WriteNumber("expired", Expired);
            if (Snapshot is not null)
                json.WriteString("ts", Snapshot.ToString());
            if (Range != KeyRange.All)
            {
                json.WriteString("from", Escapes.Escape(Range.From.Span));
                json.WriteString("to", Escapes.Escape(Range.To.Span));
            }

            addProperties?.Invoke(json);
        });
    }
}
