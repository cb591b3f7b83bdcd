using System.Text;
using K2Fast.Cli.Output;
using K2Fast.Cli.Text;
using K2Fast.Protocol;

namespace K2Fast.Cli.Shell;

/// <summary>
/// One line for each answer. Rows go out as they arrive, so a scan's <c>ok</c> comes after them, once it is known.
/// </summary>
internal sealed class JsonReplyWriter(Stream output) : IReplyWriter
{
    private bool _isInList;

    public void Nothing() => Done(at: null);

    public void Help(string text)
    {
        output.Write("""{"ok":true,"help":"""u8);
        JsonBytes.Write(output, Encoding.UTF8.GetBytes(text));
        End(at: null);
    }

    public void Done(Timestamp? at)
    {
        Start();
        output.Write("\"ok\":true"u8);
        End(at);
    }

    public void Begun(Timestamp at) => Done(at);

    public void Committed(Timestamp at) => Done(at);

    public void Value(ReadOnlySpan<byte> value, Timestamp? at)
    {
        output.Write("""{"ok":true,"value":"""u8);
        JsonBytes.Write(output, value);
        End(at);
    }

    public void Absent(Timestamp? at)
    {
        output.Write("""{"ok":true,"value":null"""u8);
        End(at);
    }

    public void Found(bool isFound, Timestamp? at)
    {
        StartFound(isFound);
        End(at);
    }

    /// <summary>The time is rounded up, so that a key that is present never has zero left.</summary>
    public void TimeToLive(bool isFound, TimeSpan? left, Timestamp? at)
    {
        StartFound(isFound);
        var milliseconds = left is { } time ? $"{(long)Math.Ceiling(time.TotalMilliseconds)}" : "null";
        output.Write(Encoding.UTF8.GetBytes($",\"ttl_ms\":{milliseconds}"));
        End(at);
    }

    public void Row(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value)
    {
        output.Write(_isInList ? ",["u8 : """{"rows":[["""u8);
        _isInList = true;
        JsonBytes.Write(output, key);
        output.Write(","u8);
        JsonBytes.Write(output, value);
        output.Write("]"u8);
    }

    public void EndRows(Timestamp? at) => EndList("""{"rows":["""u8, at);

    public void Key(ReadOnlySpan<byte> key)
    {
        output.Write(_isInList ? ","u8 : """{"keys":["""u8);
        _isInList = true;
        JsonBytes.Write(output, key);
    }

    public void EndKeys(Timestamp? at) => EndList("""{"keys":["""u8, at);

    public void Count(long keys, Timestamp? at)
    {
        output.Write(Encoding.UTF8.GetBytes($"{{\"ok\":true,\"count\":{keys}"));
        End(at);
    }

    public void Failed(Failure failure)
    {
        Start();
        output.Write(Encoding.UTF8.GetBytes($"\"ok\":false,\"error\":\"{failure.Code.Name()}\",\"message\":"));
        JsonBytes.Write(output, Encoding.UTF8.GetBytes(failure.Message));
        End(at: null);
    }

    private void StartFound(bool isFound) =>
        output.Write(isFound ? """{"ok":true,"found":true"""u8 : """{"ok":true,"found":false"""u8);

    private void EndList(ReadOnlySpan<byte> opening, Timestamp? at)
    {
        if (!_isInList)
            output.Write(opening);

        _isInList = true;
        Done(at);
    }

    private void Start()
    {
        output.Write(_isInList ? "],"u8 : "{"u8);
        _isInList = false;
    }

    private void End(Timestamp? at)
    {
        output.Write(at is null ? "}\n"u8 : Encoding.UTF8.GetBytes($",\"ts\":\"{at}\"}}\n"));
        output.Flush();
    }
}
