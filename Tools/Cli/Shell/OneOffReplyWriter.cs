namespace K2Fast.Cli.Shell;

/// <summary>
/// A one-off command's output is often captured, so an absent key leaves it empty, and a value can be had exactly.
/// </summary>
internal sealed class OneOffReplyWriter(Stream output, bool isRaw) : TextReplyWriter(output)
{
    public override void Value(ReadOnlySpan<byte> value, Timestamp? at)
    {
        if (isRaw)
            Output.Write(value);
        else
            base.Value(value, at);
    }

    public override void Absent(Timestamp? at) => Console.Error.WriteLine(AbsentText);
}
