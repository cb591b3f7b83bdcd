using System.Text;
using K2Fast.Cli.Output;
using K2Fast.Protocol;

namespace K2Fast.Cli.Shell;

/// <summary>
/// Answers for people. Whatever is not plain text is quoted as the shell reads it. Failures go to standard error.
/// </summary>
internal class TextReplyWriter(Stream output) : IReplyWriter
{
    protected const string AbsentText = "(absent)";

    protected Stream Output => output;

    public void Nothing()
    {
    }

    public void Help(string text) => Say(text);

    public void Done(Timestamp? at) => Say("ok");

    public void Begun(Timestamp at) => Say($"begun at {at}");

    public void Committed(Timestamp at) => Say($"committed at {at}");

    public virtual void Value(ReadOnlySpan<byte> value, Timestamp? at)
    {
        var couldMislead = value is [] or [(byte)'"' or (byte)' ', ..] or [.., (byte)' '] || Ascii.Equals(value, AbsentText);
        Say(couldMislead || !Escapes.IsVisibleText(value) ? Escapes.Quote(value) : Encoding.UTF8.GetString(value));
    }

    public virtual void Absent(Timestamp? at) => Say(AbsentText);

    public void Found(bool isFound, Timestamp? at)
    {
        if (isFound)
            Done(at);
        else
            Absent(at);
    }

    /// <summary>As <c>expire</c> would read it back.</summary>
    public void TimeToLive(bool isFound, TimeSpan? left, Timestamp? at)
    {
        if (isFound)
            Say(left is { } time ? $"{Math.Ceiling(time.TotalMilliseconds) / 1000:0.###}s" : "never");
        else
            Absent(at);
    }

    public void Row(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value) =>
        output.Write(Encoding.UTF8.GetBytes($"{Escapes.Word(key)} {Escapes.Word(value)}\n"));

    public void EndRows(Timestamp? at) => output.Flush();

    public void Key(ReadOnlySpan<byte> key) => output.Write(Encoding.UTF8.GetBytes($"{Escapes.Word(key)}\n"));

    public void EndKeys(Timestamp? at) => output.Flush();

    public void Count(long keys, Timestamp? at) => Say($"{keys}");

    public void Failed(Failure failure)
    {
        output.Flush();
        failure.WriteText();
    }

    private void Say(string line)
    {
        output.Write(Encoding.UTF8.GetBytes(line + "\n"));
        output.Flush();
    }
}
