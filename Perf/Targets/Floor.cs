using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>What the machine takes for the two things that a durable commit cannot do without. Both are medians.</summary>
/// <param name="FlushUs">To write a block of a file that was zeroed beforehand, and call fdatasync.</param>
/// <param name="RoundTripUs">For a message and its answer over loopback TCP, between threads that sleep in epoll.</param>
internal sealed record Floor(double FlushUs, double RoundTripUs)
{
    private const int BlockBytes = 4096;
    private const int Blocks = 2048;
    private const int MessageBytes = 128;

    public double SumUs => FlushUs + RoundTripUs;

    public static Floor Measure(Disk disk, TimeSpan time) => new(TimeFlushes(disk, time * 0.75), TimeRoundTrips(time * 0.25));

    private static double TimeFlushes(Disk disk, TimeSpan time)
    {
        var folder = disk.CreateFolder("floor");
        try
        {
            using var file = File.OpenHandle(Path.Combine(folder, "log"), FileMode.CreateNew, FileAccess.Write);

            // A block at a time, or the kernel would cache the file in larger pieces, and take longer over each flush.
            var block = new byte[BlockBytes];
            for (var place = 0; place < Blocks; place++)
                RandomAccess.Write(file, block, place * BlockBytes);
            RandomAccess.FlushToDisk(file);

            Random.Shared.NextBytes(block);
            var written = 0;
            return MedianOf(time, () =>
            {
                RandomAccess.Write(file, block, written++ % Blocks * BlockBytes);
                if (Posix.FlushData(file) != 0)
                    throw new BenchmarkException($"fdatasync failed in {folder}");
            });
        }
        finally
        {
            Directory.Delete(folder, recursive: true);
        }
    }

    private static double TimeRoundTrips(TimeSpan time)
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        using var caller = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        caller.Connect(listener.LocalEndpoint);
        using End near = new(caller), far = new(listener.AcceptSocket());

        // On different processors, as a client and a pinned loop are. On one, nobody would have to be woken.
        var cpus = Host.AllowedCpus();
        var echo = new Thread(() =>
        {
            _ = cpus is [var first, ..] && Host.TryPinThread(first);
            while (far.Receive())
                far.Send();
        });
        var median = 0.0;
        var call = new Thread(() =>
        {
            _ = cpus is [.., var last] && Host.TryPinThread(last);
            median = MedianOf(time, () =>
            {
                near.Send();
                near.Receive();
            });
            caller.Shutdown(SocketShutdown.Send);
        });
        echo.Start();
        call.Start();
        call.Join();
        echo.Join();
        return median;
    }

    private static double MedianOf(TimeSpan time, Action action)
    {
        using var latencies = new Latencies();
        for (var clock = Stopwatch.StartNew(); clock.Elapsed < time;)
        {
            var began = Stopwatch.GetTimestamp();
            action();
            latencies.Record(Stopwatch.GetTimestamp() - began);
        }

        return latencies.Summarize().P50Us;
    }

    private sealed class End : IDisposable
    {
        private readonly Socket _socket;
        private readonly Poller _poller = new();
        private readonly byte[] _message = new byte[MessageBytes];

        public End(Socket socket)
        {
            _socket = socket;
            _socket.NoDelay = true;
            _poller.Watch((int)socket.Handle, Readiness.Readable);
        }

        public void Send() => _socket.Send(_message);

        /// <summary>False once the other end has finished.</summary>
        public bool Receive()
        {
            _poller.Wait(Duration.Second);
            return _socket.Receive(_message) > 0;
        }

        public void Dispose()
        {
            _poller.Dispose();
            _socket.Dispose();
        }
    }
}
