using System.Diagnostics;
using System.Net;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Perf;

/// <summary>Many cores' worth of connections to an oracle, each of which keeps so many requests in flight.</summary>
internal sealed class OracleLoad : BenchLoop
{
    private const int Connections = 32;

    private readonly Asker[] _askers;
    private readonly TimeSpan _duration;
    private readonly Stopwatch _clock = new();

    public OracleLoad(IPEndPoint oracle, int depth, TimeSpan duration)
    {
        _askers = [.. Enumerable.Range(0, Connections).Select(_ => new Asker(Loop, oracle, depth))];
        _duration = duration;
    }

    public override long TimeToDeadline => _clock.IsRunning ? (long)(_duration - _clock.Elapsed).TotalNanoseconds : 0;

    public double PerSecond => _askers.Sum(asker => asker.Answers) / _clock.Elapsed.TotalSeconds;

    public override void Poll()
    {
        _clock.Start();
        if (_clock.Elapsed < _duration)
            return;
        _clock.Stop();
        Finish();
    }

    public override void Flush()
    {
        foreach (var asker in _askers)
            asker.Connection.Transmit();
    }

    private sealed class Asker : IOutgoingHandler
    {
        private static readonly OracleRequest Request = new(Call: 1, OracleRequestKind.Time);

        public Asker(EventLoop loop, IPEndPoint oracle, int depth)
        {
            Connection = loop.Dial(oracle, this);
            Connection.Send(OracleProtocol.Hello);
            for (var i = 0; i < depth; i++)
                Connection.Send(Request);
        }

        public OutgoingConnection Connection { get; }

        /// <summary>Those that gave the time.</summary>
        public long Answers { get; private set; }

        public string Stranger => "it is not an oracle";

        public string? OnFrame(ReadOnlySpan<byte> body)
        {
            if (Frame.TryTake(ref body, out TimeReply reply) && reply.Call == Request.Call)
            {
                Answers += reply.Fault == ClockFault.None ? 1 : 0;
                Connection.Send(Request);
            }

            return null;
        }

        public void OnClosed() => throw new BenchmarkException("the oracle hung up");
    }
}
