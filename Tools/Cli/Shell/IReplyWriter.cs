using K2Fast.Cli.Output;

namespace K2Fast.Cli.Shell;

/// <summary>
/// Shows the answer to a statement. Every method but <see cref="Row"/> ends the answer and flushes it. A timestamp is given where
/// the statement was a transaction of its own, or began or committed one.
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

    void Row(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value);

    void EndRows(Timestamp? at);

    /// <summary>May come after rows.</summary>
    void Failed(Failure failure);
}
