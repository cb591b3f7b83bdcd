using K2Fast.Protocol;
using K2Fast.Sessions;

namespace K2Fast.Resp;

/// <summary>One connection of the <see cref="RespProtocol"/>. It turns input into runs of commands, one run at a time.</summary>
internal sealed class RespSession : ITokenHolder, IDisposable
{
    /// <summary>What <see cref="OnInput"/> returns while the session takes no input.</summary>
    public const int Busy = -1;

    private RequestParser _parser;
    private bool _hasEnded;

    public RespSession(RespProtocol protocol, IRespLink link)
    {
        (Protocol, Link, Id) = (protocol, link, protocol.Node.NewClientId());
        Requester = new Requester(protocol, link);
        Runner = new Runner(protocol, link, Requester);
        Multi = new MultiQueue(protocol);
        NeedsToken = !TryAuthenticate([]);
    }

    public RespProtocol Protocol { get; }

    public IRespLink Link { get; }

    public long Id { get; }

    public Requester Requester { get; }

    public Runner Runner { get; }

    public MultiQueue Multi { get; }

    /// <summary>Whether this server admits only the holders of tokens.</summary>
    public bool NeedsToken { get; }

    public bool IsResp3 { get; set; }

    public ClientLabels Labels { get; set; }

    private bool IsBusy => Requester.Job is { IsBusy: true };

    /// <summary>
    /// Goes on with the work in hand or else starts the next run, and returns how much of the input that took. That is 0 if the
    /// input holds no whole command, or <see cref="Busy"/>. Call it again with what is left, until it takes no more.
    /// </summary>
    public int OnInput(ReadOnlySpan<byte> input)
    {
        if (_hasEnded)
            return 0;

        Requester.KeepAlive();
        Requester.Job?.Advance();
        if (IsBusy)
            return Busy;
        if (input.IsEmpty || _hasEnded)
            return 0;
        if (Protocol.Outage is { } outage)
        {
            Dismiss(ErrorCode.Unavailable, outage);
            return 0;
        }

        var used = Gather(input);
        if (!_hasEnded && !Runner.Run.IsEmpty)
            Runner.Start(IsResp3);
        return used;
    }

    /// <summary>A token that is refused leaves the session as it was.</summary>
    public bool TryAuthenticate(ReadOnlySpan<byte> token)
    {
        if (!Protocol.Authenticator.TryAdmit(this, token, out var grant, out _))
            return false;
        Requester.Open(grant);
        Link.Trust();
        return true;
    }

    /// <summary>
    /// Says why the connection ends, and hangs up. While a command is unanswered it says nothing: the client would take the error
    /// for that command's, which may still commit.
    /// </summary>
    public void Dismiss(ErrorCode code, string reason)
    {
        if (!_hasEnded && !IsBusy)
            Protocol.Refuse(Link, code, reason);
        HangUp();
    }

    public void HangUp()
    {
        End();
        Link.Close();
    }

    /// <summary>Rolls back what is open, and takes no more input. A commit that has been sent runs its course.</summary>
    public void End()
    {
        _hasEnded = true;
        Protocol.Authenticator.Forget(this);
        Requester.Close();
    }

    public void Dispose()
    {
        Requester.Job?.Abandon();
        Runner.Dispose();
        Multi.Dispose();
    }

    /// <summary>Takes commands into the run until it is full, or one must have a run to itself.</summary>
    private int Gather(ReadOnlySpan<byte> input)
    {
        var (run, used) = (Runner.Run, 0);
        while (used < input.Length && !run.IsFull)
        {
            var parsed = _parser.Parse(input[used..], Requester.IsOpen, Protocol.InlineArguments, out var request);
            if (parsed == Parsed.Faulty && run.IsEmpty)
                Dismiss(ErrorCode.Invalid, $"Protocol error: {_parser.Fault}");
            if (parsed != Parsed.Whole)
                break;

            var command = request.Count == 0 ? null : CommandTable.Find(request.Name);
            var isAlone = command is not null && RunsAlone(command);
            if (isAlone && !run.IsEmpty)
                break;

            used += request.Size;
            if (request.Count > 0)
                Admit(command, request);
            if (isAlone)
                break;
        }

        return used;
    }

    private bool RunsAlone(Command command) =>
        command == CommandTable.Exec ? !Runner.Watches.IsEmpty : command.IsAlone && !(Multi.IsOpen && command.IsQueued);

    /// <summary>Queues a command, adds it to the run, or answers it. That answer then waits in the run for its turn.</summary>
    private void Admit(Command? command, in Request request)
    {
        var early = Protocol.EarlyReply;
        early.Clear();
        var reply = new ReplyWriter(early, IsResp3);
        if (!CommandCheck.Allows(this, command, request, reply))
            Multi.Spoil();
        else if (Multi.IsOpen && command.IsQueued)
            Enqueue(request.ArgumentsOf(command), reply);
        else if (command.Answer is { } answer)
            answer(this, request.ArgumentsOf(command), reply);
        else
            Runner.Run.Add(request.ArgumentsOf(command));

        if (early.Length > 0)
            Runner.Run.AddReply(early.Span);
    }

    private void Enqueue(Arguments arguments, ReplyWriter reply)
    {
        var early = Protocol.EarlyReply;
        if (arguments.Command.Answer is { } answer)
        {
            answer(this, arguments, reply);
            Multi.AddReply(early.Span);
            early.Clear();
        }
        else
        {
            Multi.Add(arguments);
        }

        reply.Simple("QUEUED"u8);
    }
}

/// <summary>What a client has said of itself.</summary>
internal readonly record struct ClientLabels(string? Name, string? Library, string? LibraryVersion);
