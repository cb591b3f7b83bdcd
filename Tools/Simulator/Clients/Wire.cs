using System.Runtime.InteropServices;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Sessions;

namespace K2Fast.Simulator;

/// <summary>A connection between a client and a core, with both of its ends.</summary>
internal sealed class Wire : ILink, IClientLink
{
    private readonly World _world;
    private readonly Machine _machine;
    private readonly string _name;
    private readonly Pipe _requests;
    private readonly Pipe _replies;

    // Null once the client has let go.
    private ILinkListener? _client;

    private CoreLoop? _loop;
    private BinarySession<Wire>? _session;
    private bool _hasDialled;

    public Wire(World world, Interconnect network, int clientRegion, Machine machine, string name, ILinkListener client)
    {
        (_world, _machine, _name, _client) = (world, machine, name, client);
        var serverRegion = machine.Member.Region;
        _requests = new Pipe(world, this, () => network.Crossing(clientRegion, serverRegion), OnRequest, OnClientGone);
        _replies = new Pipe(world, this, () => network.Crossing(serverRegion, clientRegion), OnReply, OnReset);
    }

    public bool IsInUse => _client is not null;

    public bool HasRequestsInFlight => _requests.Bytes > 0;

    int ILink.UnsentBytes => 0;

    long IClientLink.Backlog => _replies.Bytes;

    void ILink.Send(ReadOnlySpan<byte> header, ReadOnlySpan<byte> operations)
    {
        Send(_requests, [.. header, .. operations]);

        // A batch needs nothing that its connection held, so of all requests it can best commit after it has been given up.
        var isBatch = MemoryMarshal.TryRead(header, out RequestHeader request) && request.Kind == RequestKind.Batch;
        if (isBatch && _world.Strikes(_world.Scenario.StrayRate))
            Strand();
    }

    Span<byte> IClientLink.Send(int length)
    {
        _loop!.Machine.BeforeOutput();
        var frame = new byte[length];
        Send(_replies, frame);
        return frame;
    }

    void IClientLink.Close() => throw new Violation($"the server has dismissed {this}, which sent only what the client sends");

    /// <summary>The client closes its end. What it has sent is still on its way.</summary>
    public void Dispose()
    {
        _client = null;
        _requests.End();
    }

    /// <summary>Either side may be the first to notice, and the other may go on taking in what was sent long before.</summary>
    public void Break()
    {
        _world.Note(Fault.ConnectionBroken, this);
        Cut();
        if (_world.Dice.OneIn(2))
            _world.Dice.Pick(_requests, _replies).Hold(_world.Spell());
        _requests.End();
        _replies.End();
    }

    /// <summary>The client is gone without a word. The server finds out only when the wire is disposed.</summary>
    public void FallSilent()
    {
        _client = null;
        Cut();
    }

    public override string ToString() => _name;

    private void Send(Pipe pipe, byte[] frame)
    {
        pipe.Send(frame);
        if (_world.Strikes(_world.Scenario.BreakRate))
            Break();
    }

    /// <summary>The client hears at once that the connection has broken, while all that it sent is still to arrive.</summary>
    private void Strand()
    {
        _world.Note(Fault.ConnectionBroken, this);
        _requests.Hold(_world.Dice.Between(2, 6) * _world.Scenario.Tick);
        _requests.End();
        _replies.End();
    }

    private void Cut()
    {
        if (_requests.Cut())
            _world.Note(Fault.RequestsLost, this);
        if (_replies.Cut())
            _world.Note(Fault.RepliesLost, this);
    }

    private void OnRequest(byte[] frame)
    {
        if (!_hasDialled)
            Accept(MemoryMarshal.Read<Hello>(frame));
        if (_loop is not { IsRunning: true })
            return;

        if (_client is null && !_world.IsHealed)
            _world.Note(Fault.RequestFromThePast, this);
        _world.Trace.Add(frame);
        _world.Trace.Log?.Invoke($"{this} > {_loop}: {WireText.OfRequest(frame)}");
        _loop.Post(core => (_session ??= new BinaryProtocol(core.Requests).Open(this)).OnFrame(frame));
    }

    private void Accept(Hello hello)
    {
        _hasDialled = true;
        _loop = _machine.LoopAt(hello.Core) ?? _machine.LoopAt(_world.Dice.Next(_machine.Loops.Length));
        if (_loop is null)
            _replies.End();
        else
            _loop.Machine.Ended += OnServerGone;
    }

    private void OnReply(byte[] frame)
    {
        _world.Trace.Add(frame);
        _world.Trace.Log?.Invoke($"{_loop} > {this}{(IsInUse ? "" : " (closed)")}: {WireText.OfReply(frame)}");
        _client?.OnFrame(frame)?.Execute();
    }

    private void OnReset() => _client?.OnBroken("the connection was reset");

    private void OnClientGone()
    {
        _world.Trace.Log?.Invoke($"{this} has hung up");
        _loop?.Post(_ => _session!.OnClosed());
    }

    private void OnServerGone()
    {
        _loop!.Machine.Ended -= OnServerGone;
        _replies.Cut();
        _replies.End();
    }
}
