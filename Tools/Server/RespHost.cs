using K2Fast.Resp;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>Gives each of one loop's Redis clients a session.</summary>
internal sealed class RespHost(RespProtocol protocol, EventLoop loop)
{
    private int _nextCore;

    public RespProtocol Protocol => protocol;

    /// <inheritdoc cref="ILoopHandler.OnInput"/>
    public int OnInput(Connection connection, ReadOnlySpan<byte> input)
    {
        if (connection.Attachment is RespSession session)
            return session.OnInput(input);
        if (input.IsEmpty)
            return 0;

        // A client that begins with a key goes to that key's core, which spares it a hop. Others go to each core in turn.
        var home = connection.WasMoved
            ? loop.Index
            : protocol.CoreWantedBy(input) ?? (_nextCore = (_nextCore + 1) % loop.Group.Loops.Count);
        if (home != loop.Index)
        {
            connection.MoveTo(home);
            return 0;
        }

        connection.Attachment = protocol.Open(new Link(connection));
        return OnInput(connection, input);
    }

    /// <inheritdoc cref="ILoopHandler.OnRefused"/>
    public void OnRefused(Connection connection, ErrorCode code, string reason)
    {
        if (connection.Attachment is RespSession session)
            session.Dismiss(code, reason);
        else if (connection.Caller.Admission == Admission.OverLimit)
            protocol.Refuse(new Link(connection), ErrorCode.Invalid, "max number of clients reached");
        else
            protocol.Refuse(new Link(connection), code, reason);
    }

    private sealed class Link(Connection connection) : IRespLink
    {
        public long Backlog => connection.Backlog;

        public string? Address => new ClientLink(connection).Address;

        public bool HasInput => connection.HasInput;

        public bool HasInputEnded => connection.HasInputEnded;

        public void Write(ReadOnlySpan<byte> bytes) => connection.Write(bytes);

        public void Wake() => connection.Wake();

        public void Trust() => connection.NoteGreeting();

        public void Close() => connection.Close();
    }
}
