using K2Fast.Cli.Output;

namespace K2Fast.Cli.Files;

/// <summary>How many keys a file holds, and the snapshot that they were read from, if that is known.</summary>
internal sealed record Tally(long Keys, Timestamp? Snapshot)
{
    public void Show(string whatWasDone, bool isJson)
    {
        if (!isJson)
        {
            var asOf = Snapshot is null ? "" : $" as of {Snapshot}";
            StandardOutput.WriteLine($"{whatWasDone} {Keys:N0} {(Keys == 1 ? "key" : "keys")}{asOf}");
            return;
        }

        JsonLine.Write(json =>
        {
            json.WriteBoolean("ok", true);
            json.WriteNumber("keys", Keys);
            if (Snapshot is not null)
                json.WriteString("ts", Snapshot.ToString());
        });
    }
}
