using K2Fast.Protocol;
using K2Fast.Resp;
using K2Fast.Sessions;
using K2Fast.Tests.Engine;

namespace K2Fast.Tests.Resp;

/// <summary>A Redis session on a <see cref="TestCluster"/>, whose time and messages are in the test's hands.</summary>
internal sealed class RigClient : IRespLink, IDisposable
{
    private readonly TestCluster _cluster;
    private readonly RespProtocol _protocol;
    private readonly RespSession _session;
    private readonly List<Answer> _replies = [];
    private byte[] _input = [];
    private bool _isWoken;
    private int _awaited;

    public RigClient(TestCluster cluster)
    {
        _cluster = cluster;
        var node = new RespNode("test", port: 0, cluster.Budget, () => cluster.Now);
        _protocol = new RespProtocol(cluster.Cores[TestCluster.NearCore].Engine.Requests, new Authenticator(tokens: null), node);
        _session = _protocol.Open(this);
    }

    public long Backlog => 0;

    public string? Address => null;

    public bool HasInput => _input.Length > 0;

    public bool HasInputEnded => false;

    public bool IsClosed { get; private set; }

    /// <summary>The replies so far to what was last sent, with a bar between each two.</summary>
    public string Replies => string.Join(" | ", _replies);

    public string Ask(params string[] lines) => Send([.. lines.Select(Answer.Words)]).Await();

    public RigClient Send(params string[][] commands)
    {
        _replies.Clear();
        (_input, _isWoken, _awaited) = (Answer.Encode(commands), true, commands.Length);
        return this;
    }

    /// <summary>Lets time pass until every command has its reply.</summary>
    public string Await()
    {
        RunUntil(() => _replies.Count >= _awaited || IsClosed);
        return Replies;
    }

    public void RunUntil(Func<bool> condition)
    {
        for (var deadline = _cluster.Now + (2 * Duration.Minute); !condition();)
        {
            Assert.That(_cluster.Now, Is.LessThan(deadline), "waited in vain");
            _protocol.Alarms.Poll();
            if (!_isWoken)
                _cluster.Advance(5 * Duration.Millisecond);

            _isWoken = false;
            for (int used; (used = _session.OnInput(_input)) > 0;)
                _input = _input[used..];
            _cluster.RunUntilQuiet();
        }
    }

    public void Write(ReadOnlySpan<byte> bytes)
    {
        using var stream = new MemoryStream(bytes.ToArray());
        while (stream.Position < stream.Length)
            _replies.Add(Answer.Read(stream));
    }

    public void Wake() => _isWoken = true;

    public void Trust()
    {
    }

    public void Close() => IsClosed = true;

    public void Dismiss() => _session.Dismiss(ErrorCode.Denied, "the token has been revoked");

    public void Dispose()
    {
        _protocol.Close(_session);
        _protocol.Dispose();
    }
}
