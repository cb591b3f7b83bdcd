using System.Text;
using K2Fast.Cli.Text;
using K2Fast.Cli.Transfer;
using K2Fast.Client;

namespace K2Fast.Cli.Watch;

/// <summary>One line for each transaction. A change that has a value is spelled as a row of an export.</summary>
internal sealed class JsonChangeWriter(Stream output) : IChangeWriter
{
    public void Write(FeedTransaction transaction)
    {
        output.Write(Encoding.UTF8.GetBytes($"{{\"ts\":\"{transaction.Timestamp}\","));
        output.Write(transaction.IsSnapshot ? "\"snapshot\":true,\"changes\":["u8 : "\"changes\":["u8);
        for (var index = 0; index < transaction.Changes.Count; index++)
        {
            if (index > 0)
                output.Write(","u8);
            Write(transaction.Changes[index]);
        }

        output.Write("]}\n"u8);
        output.Flush();
    }

    private void Write(KeyChange change)
    {
        output.Write("""{"key":"""u8);
        JsonBytes.Write(output, change.Key.Span);
        output.Write(""","value":"""u8);
        if (change.Value is { } value)
        {
            JsonBytes.Write(output, value.Span);
            ExpiryField.WriteJson(output, change.ExpiryTime);
        }
        else
        {
            output.Write(change.IsExpiry ? """null,"expired":true"""u8 : "null"u8);
        }

        output.Write("}"u8);
    }
}
