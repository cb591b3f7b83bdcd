using K2Fast.Cli.Output;

namespace K2Fast.Cli.Shell;

/// <summary>
/// Shows the answer to a statement. Every method but <see cref="Row"/> and <see cref="Key"/> ends the answer and flushes it. A
/// timestamp is given where the statement was a transaction of its own, or began or committed one.
/// </summary>
internal interface IReplyWriter
{
    /// <summary>Answers a blank line or a comment.</summary>
    void Nothing();

    void Help(string text);

    void Done(Timestamp? at);

    void Begun(Timestamp at);

    void Committed(Timestamp at);

    void Value(ReadOnlySpan<byte> value, Timestamp? at);

    void Absent(Timestamp? at);

    /// <summary>Answers an <c>expire</c>.</summary>
    void Found(bool isFound, Timestamp? at);

    /// <param name="left">Null if the key is absent, or never expires.</param>
    void TimeToLive(bool isFound, TimeSpan? left, Timestamp? at);

    void Row(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value);

    void EndRows(Timestamp? at);

    void Key(ReadOnlySpan<byte> key);

    void EndKeys(Timestamp? at);

    void Count(long keys, Timestamp? at);

    /// <summary>May come after rows or keys.</summary>
    void Failed(Failure failure);
}
