using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Peers;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Sessions;

namespace K2Fast.Server;

/// <summary>
/// One core's part in status requests: it answers those of its own clients, and posts its figures for anyone's.
/// </summary>
internal sealed class StatusHandler(
    StatusBoard board, Core core, IClock clock, OracleLinks? oracles, PeerNetwork? peers, CoreWatch watch, EventLoop loop)
{
    private const int MostWaiting = 256;
    private const int MostWaitingPerSession = 32;

    private readonly Queue<(INodeCaller Session, uint Call, long Round)> _waiting = [];
    private long _postedRound;

    // Left out of the loop's figure, which would otherwise grow by being looked at.
    private long _allocatedHere;

    public ReplyHeader Header(uint call, ErrorCode error) =>
        new(call, error, ReplyOptions.None, new Timestamp(clock.Now.Earliest, 0));

    public void Ask(INodeCaller session, uint call)
    {
        var before = GC.GetAllocatedBytesForCurrentThread();
        if (_waiting.Count >= MostWaiting || CountWaiting(session) >= MostWaitingPerSession)
            session.Reply(Header(call, ErrorCode.Overloaded), "too many status requests are waiting"u8);
        else
            _waiting.Enqueue((session, call, board.OpenRound()));
        _allocatedHere += GC.GetAllocatedBytesForCurrentThread() - before;
    }

    public void Poll()
    {
        var round = board.Round;
        if (round == _postedRound && _waiting.Count == 0)
            return;

        var before = GC.GetAllocatedBytesForCurrentThread();
        if (round != _postedRound)
            Post(round, allocatedBytes: before - _allocatedHere);

        (Grant Asker, byte[] Json)? answer = null;
        var completeRound = _waiting.LastOrDefault(request => board.IsComplete(request.Round)).Round;
        while (_waiting.TryPeek(out var request) && request.Round <= completeRound)
        {
            var session = _waiting.Dequeue().Session;
            if (answer?.Asker != session.Grant)
                answer = (session.Grant, board.ToJson(session.Grant));
            session.Reply(Header(request.Call, ErrorCode.None), answer!.Value.Json);
        }

        _allocatedHere += GC.GetAllocatedBytesForCurrentThread() - before;
    }

    private void Post(long round, long allocatedBytes)
    {
        watch.Look();
        var figures = new CoreStatus(
            loop.Index, loop.Cpu, loop.ConnectionCount, core.OpenTransactions, core.Commits, core.Conflicts, allocatedBytes);
        var time = oracles?.Report() ?? CoreClockReport.OwnTime;
        long[] sent = [.. core.Map.Layout.Regions.Select((_, region) => peers?.SentTo(region).Bytes ?? 0)];
        ShardStatus[] shards = [.. core.Shards.Select(shard => shard.Status)];
        var peerVersion = peers?.ClusterVersion ?? 0;
        board.Post(new CoreReport(round, figures, shards, time, sent, new CoreActivity(core), core.Map, peerVersion));
        _postedRound = round;
    }

    private int CountWaiting(INodeCaller session) => _waiting.Count(request => request.Session == session);
}
