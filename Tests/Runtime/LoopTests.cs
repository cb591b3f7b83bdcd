using System.Diagnostics;
using System.Net;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Tests.Runtime;

internal sealed class LoopTests
{
    [Test]
    public void Messages_of_every_size_go_round_all_loops_in_order()
    {
        int[] sizes = [0, 1, 100, 131_068, 131_069, 300_000, Mailbox.LongestMessage, .. Enumerable.Range(1, 3000)];
        Connection? asker = null;
        using var loops = new TestLoops(TestLoops.Quiet with { Loops = 3 }, handler =>
        {
            handler.Frame = (self, connection, _) =>
            {
                asker = connection;
                foreach (var size in sizes)
                    self.Loop.Mailbox.Send(1, size).Fill((byte)size);
            };
            handler.Message = (self, body) =>
            {
                if (self.Loop.Index > 0)
                    body.CopyTo(self.Loop.Mailbox.Send((self.Loop.Index + 1) % 3, body.Length));
                else
                    BitConverter.TryWriteBytes(asker!.Send(4), body.ContainsAnyExcept((byte)body.Length) ? -1 : body.Length);
            };
        });
        using var client = loops.Connect();

        client.Send([0]);

        Assert.That(sizes.Select(_ => BitConverter.ToInt32(client.Receive())).ToList(), Is.EqualTo(sizes));
    }

    [Test]
    public void Another_loop_sees_a_message_only_after_its_sender_was_told_that_it_is_published([Values] bool isSentInPoll)
    {
        const int Messages = 200;
        int asked = 0, sent = 0, published = 0, received = 0, early = 0;
        using var loops = new TestLoops(TestLoops.Quiet with { Loops = 2 }, handler =>
        {
            void SendAsked()
            {
                while (handler.Loop.Index == 0 && sent < asked)
                    BitConverter.TryWriteBytes(handler.Loop.Mailbox.Send(1, sizeof(int)), ++sent);
            }

            handler.Polled = SendAsked;
            handler.Frame = (_, _, _) =>
            {
                asked++;
                if (!isSentInPoll)
                    SendAsked();
            };
            handler.Publishing = () =>
            {
                // This gives a message that is out already the time to be seen.
                Thread.Yield();
                Volatile.Write(ref published, sent);
            };
            handler.Message = (_, body) =>
            {
                early += BitConverter.ToInt32(body) > Volatile.Read(ref published) ? 1 : 0;
                Interlocked.Increment(ref received);
            };
        });
        using var client = loops.Connect();

        for (var message = 1; message <= Messages; message++)
        {
            client.Send([0]);
            Assert.That(SpinWait.SpinUntil(() => Volatile.Read(ref received) == message, FrameSocket.Timeout), Is.True);
        }

        Assert.That(early, Is.Zero);
    }

    [Test]
    public void A_loop_that_keeps_messaging_itself_still_serves_its_sockets()
    {
        using var loops = new TestLoops(configure: handler =>
        {
            handler.Loop.Mailbox.Send(0, 0);
            handler.Message = (self, _) => self.Loop.Mailbox.Send(0, 0);
        });
        using var client = loops.Connect();

        Assert.That(client.Ask([7]), Is.EqualTo(new byte[] { 7 }));
    }

    [Test]
    public void No_wake_up_is_lost()
    {
        int asked = 0, seen = 0;
        using var loops = new TestLoops(configure: handler =>
            handler.Polled = () => Volatile.Write(ref seen, Volatile.Read(ref asked)));

        for (var round = 1; round <= 2000; round++)
        {
            Volatile.Write(ref asked, round);
            loops.Group.Loops[0].Wake();
            Assert.That(SpinWait.SpinUntil(() => Volatile.Read(ref seen) == asked, FrameSocket.Timeout), Is.True);
        }
    }

    [Test]
    public async Task An_idle_loop_sleeps_until_its_deadline()
    {
        var turns = 0;
        var reached = new TaskCompletionSource<int>(TaskCreationOptions.RunContinuationsAsynchronously);
        using var loops = new TestLoops(configure: handler =>
        {
            handler.Deadline = Stopwatch.GetTimestamp() + (200 * Duration.Millisecond);
            handler.Polled = () =>
            {
                turns++;
                if (handler.TimeToDeadline <= 0 && reached.TrySetResult(turns))
                    handler.Deadline = Duration.Never;
            };
        });

        Assert.That(await reached.Task.WaitAsync(FrameSocket.Timeout), Is.LessThan(10));
    }

    [Test]
    public void A_poller_reports_events_and_times_out_with_or_without_the_precise_call([Values] bool hasPreciseWait)
    {
        using var poller = new Poller(hasPreciseWait);
        using var listener = new Listener(new IPEndPoint(IPAddress.Loopback, 0));
        poller.Watch(listener.File, Readiness.Readable);
        Assert.That(poller.Wait(100 * Duration.Microsecond), Is.Zero);

        using var client = new FrameSocket(listener.Address);

        Assert.That(SpinWait.SpinUntil(() => poller.Wait(Duration.Second) == 1, FrameSocket.Timeout), Is.True);
        Assert.That(poller[0], Is.EqualTo((listener.File, Readiness.Readable)));
    }

    [Test]
    public async Task An_exception_stops_every_loop_and_what_was_queued_is_not_sent()
    {
        using var loops = new TestLoops(TestLoops.Quiet with { Loops = 2 }, handler => handler.Frame = (_, connection, _) =>
        {
            connection.Send(1).Clear();
            throw new IOException("the disk is gone");
        });
        using var client = loops.Connect();

        client.Send([0]);

        Assert.That((await loops.Group.Ended.WaitAsync(FrameSocket.Timeout))?.Message, Is.EqualTo("the disk is gone"));
        Assert.That(client.HasEnded(), Is.True);
    }

    [Test]
    public void Loops_run_unpinned_when_they_outnumber_the_cpus()
    {
        using var loops = new TestLoops(TestLoops.Quiet with { Pin = true, Loops = Host.AllowedCpus().Length + 1 });
        using var client = loops.Greet();

        Assert.That(loops.Group.Loops[0].Cpu, Is.Null);
    }

    [Test]
    public void A_warm_loop_allocates_nothing()
    {
        Connection? asker = null;
        using var loops = new TestLoops(TestLoops.Quiet with { Loops = 2 }, handler =>
        {
            handler.Frame = (self, connection, _) =>
            {
                asker = connection;
                self.Loop.Mailbox.Send(1, 0);
            };
            handler.Message = (self, body) =>
            {
                var allocated = GC.GetAllocatedBytesForCurrentThread() + (body.IsEmpty ? 0 : BitConverter.ToInt64(body));
                BitConverter.TryWriteBytes(self.Loop.Index == 0 ? asker!.Send(8) : self.Loop.Mailbox.Send(0, 8), allocated);
            };
        });
        using var client = loops.Connect();

        var readings = Enumerable.Range(0, 600).Select(_ => BitConverter.ToInt64(client.Ask([0]))).ToList();

        // The runtime may allocate once for a path that is first taken late, such as waking a loop that has not slept before.
        Assert.That(readings.Skip(100).Distinct().Count(), Is.LessThan(5));
    }
}
