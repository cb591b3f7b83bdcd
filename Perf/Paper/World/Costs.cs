using System.Text.Json;

namespace K2Fast.Perf.Paper;

/// <summary>The one table that every protocol is charged from, in nanoseconds. <see cref="Calibration"/> measures it.</summary>
/// <param name="Packet">A core's read from a socket or write to one, whatever it holds. Also each end of a flush.</param>
/// <param name="Message">Handling one request, message or log record, apart from its keys.</param>
/// <param name="Read">A key or row that is read, reserved or checked again, with its mark or lock.</param>
/// <param name="Write">A key that is written, with its intent, its bytes in the log and its finalization.</param>
/// <param name="Flush">How long a disk takes over a flush. The core goes on meanwhile.</param>
/// <param name="Loopback">A round trip between two processes of one machine, apart from the server's work.</param>
internal sealed record Costs(long Packet, long Message, long Read, long Write, long Flush, long Loopback)
{
    /// <summary>Where the stored table is, in the project.</summary>
    public const string File = "Perf/Paper/World/costs.json";

    private static readonly JsonSerializerOptions Form = new(JsonSerializerDefaults.Web) { WriteIndented = true };

    public static Costs None { get; } = new(0, 0, 0, 0, 0, 0);

    /// <summary>The table as it was when this program was built.</summary>
    public static Costs Stored
    {
        get
        {
            using var stream = typeof(Costs).Assembly.GetManifestResourceStream(Path.GetFileName(File))!;
            return JsonSerializer.Deserialize<Costs>(stream, Form)!;
        }
    }

    public string ToJson() => JsonSerializer.Serialize(this, Form) + "\n";
}
