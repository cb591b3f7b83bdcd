using K2Fast.Cli.Files;
using K2Fast.Cli.Text;

namespace K2Fast.Cli.Transfer;

internal sealed class JsonLinesWriter(Stream output) : IRowWriter
{
    public void Write(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, long expiresAt)
    {
        output.Write("""{"key":"""u8);
        JsonBytes.Write(output, key);
        output.Write(""","value":"""u8);
        JsonBytes.Write(output, value);
        ExpiryField.WriteJson(output, expiresAt);
        output.Write("}\n"u8);
    }

    public void Finish() => output.Flush();
}
