using System.Buffers;
using System.Text.Encodings.Web;
using System.Text.Json;

namespace K2Fast.Cli.Output;

/// <summary>The output of <c>--json</c>: one object a line.</summary>
internal static class JsonLine
{
    /// <summary>Prints an object with the properties that <paramref name="writeProperties"/> writes, and flushes it.</summary>
    public static void Write(Action<Utf8JsonWriter> writeProperties)
    {
        StandardOutput.Stream.Write(Format(writeProperties));
        StandardOutput.Flush();
    }

    public static ReadOnlySpan<byte> Format(Action<Utf8JsonWriter> writeProperties)
    {
        var line = new ArrayBufferWriter<byte>();

        // The default encoder guards HTML, and would make every quote in a message unreadable.
        using (var json = new Utf8JsonWriter(line, new() { Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping }))
        {
            json.WriteStartObject();
            writeProperties(json);
            json.WriteEndObject();
        }

        line.Write("\n"u8);
        return line.WrittenSpan;
    }
}
