using System.Text;
using System.Text.Json;
using K2Fast.Cli.Files;

namespace K2Fast.Cli.Transfer;

/// <summary>Reads one <c>{"key":…,"value":…}</c> a line, with any expiry time. Other properties are passed over.</summary>
internal sealed class JsonLinesReader(ImportSource source)
{
    private const string Shape = """each line must be one object, {"key":"...","value":"..."}""";

    public IEnumerable<Row> ReadRows()
    {
        while (source.ReadLine() is { } line)
        {
            // Files that were joined end to end keep their byte-order marks.
            if (!ImportSource.IsBlank(line))
                yield return Parse(line.AsMemory().TrimStart('\ufeff'));
        }
    }

    private Row Parse(ReadOnlyMemory<char> line)
    {
        if (line.Span.TrimStart().StartsWith('['))
            throw Fault($"{Shape}; jq -c '.[]' makes such lines of an array");

        try
        {
            using var document = JsonDocument.Parse(line.TrimEnd(), new JsonDocumentOptions { AllowTrailingCommas = true });
            return document.RootElement is { ValueKind: JsonValueKind.Object } row
                ? source.RowAt(source.LineNumber, BytesOf(row, "key"), BytesOf(row, "value"), ExpiryOf(row))
                : throw Fault(Shape);
        }
        catch (JsonException fault)
        {
            throw Fault($"the JSON goes wrong at byte {fault.BytePositionInLine + 1}; {Shape}");
        }
        catch (InvalidOperationException)
        {
            throw Fault("""a \u escape is half of a surrogate pair; write bytes that are not text as {"base64":"..."}""");
        }
    }

    private byte[] BytesOf(JsonElement row, string name)
    {
        var element = PropertyOf(row, name) ?? throw Fault($"\"{name}\" is missing; {Shape}");
        return element.ValueKind switch
        {
            JsonValueKind.String => Encoding.UTF8.GetBytes(element.GetString()!),
            JsonValueKind.Number => Encoding.UTF8.GetBytes(element.GetRawText()),
            JsonValueKind.Object when element.GetPropertyCount() == 1
                && element.TryGetProperty("base64", out var text) && text.ValueKind == JsonValueKind.String =>
                text.TryGetBytesFromBase64(out var bytes) ? bytes : throw Fault($"the {name} is not valid base64"),
            _ => throw Fault($$"""the {{name}} must be a string, a number or {"base64":"..."}"""),
        };
    }

    private string ExpiryOf(JsonElement row) => PropertyOf(row, ExpiryField.Name) switch
    {
        null or { ValueKind: JsonValueKind.Null } => "",
        { ValueKind: JsonValueKind.String } text => text.GetString()!,
        { } other => other.GetRawText(),
    };

    private JsonElement? PropertyOf(JsonElement row, string name)
    {
        JsonElement? found = null;
        foreach (var property in row.EnumerateObject())
        {
            if (ExpiryField.Respell(property.Name).Equals(name, StringComparison.OrdinalIgnoreCase))
                found = found is null ? property.Value : throw Fault($"\"{name}\" is there twice");
        }

        return found;
    }

    private CommandException Fault(string why) => source.Fault(source.LineNumber, why);
}
