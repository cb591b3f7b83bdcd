using System.Collections.Concurrent;
using System.Diagnostics;
using System.Diagnostics.Metrics;
using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

internal sealed class TelemetryTests : ClientFixture
{
    [Test]
    public async Task A_transactions_calls_are_spans_under_its_own_and_that_is_under_the_callers()
    {
        var spans = new ConcurrentQueue<Activity>();
        using var listener = ListenForSpans(spans);
        using var request = new Activity("request").Start();

        await Db.PutAsync("k", "v");
        await Db.RunAsync(async tx => tx.Put("copy", (await tx.GetAsync("k"))!.Value));

        Assert.That(
            spans.Select(span => $"{span.Parent?.OperationName}/{span.OperationName}"),
            Is.EqualTo(["request/put", "transaction/get", "transaction/commit", "request/transaction"]));
        Assert.That(Activity.Current, Is.SameAs(request));
        Assert.That(spans.First().Kind, Is.EqualTo(ActivityKind.Client));
        Assert.That(Describe([.. spans.First().TagObjects]), Is.EqualTo($"{ServerTags()} db.operation.name=put"));
    }

    [Test]
    public async Task A_failed_span_has_the_code_and_not_the_key()
    {
        await Db.PutAsync("private", "no number");
        var spans = new ConcurrentQueue<Activity>();
        using var listener = ListenForSpans(spans);

        AssertFails(ErrorCode.Invalid, async () => await Db.AddAsync("private", 1));

        var span = spans.Single();
        Assert.That((span.Status, span.StatusDescription), Is.EqualTo((ActivityStatusCode.Error, (string?)null)));
        Assert.That(
            Describe([.. span.TagObjects]),
            Is.EqualTo($"{ServerTags()} db.operation.name=add error.type=invalid db.response.status_code=invalid"));
    }

    [Test]
    public async Task The_meter_times_a_call_once_and_counts_what_went_wrong_in_it()
    {
        using var proxy = new LossyProxy(Node.EndPoint);
        await using var db = await K2Client.ConnectAsync(proxy.Address);
        var server = $"db.system.name=k2fast server.address={proxy.Address.Replace(":", " server.port=")}";
        var seen = new ConcurrentQueue<(string Name, double Value)>();
        using var listener = new MeterListener();
        listener.InstrumentPublished = (instrument, self) =>
        {
            if (instrument.Meter.Name == K2Client.TelemetryName)
                self.EnableMeasurementEvents(instrument);
        };
        listener.SetMeasurementEventCallback<double>((meter, value, tags, _) => Note(meter, value, tags));
        listener.SetMeasurementEventCallback<long>((meter, value, tags, _) => Note(meter, value, tags));
        listener.Start();
        proxy.LoseNextCommit();

        var watch = Stopwatch.StartNew();
        await db.PutAsync("k", "v");

        var duration = seen.Single(measured => measured.Name == $"db.client.operation.duration {server} db.operation.name=put");
        Assert.That(duration.Value, Is.Positive.And.AtMost(watch.Elapsed.TotalSeconds));
        Assert.That(seen, Does.Contain(($"k2fast.client.attempts.failed {server} error.type=unavailable", 1.0)));
        Assert.That(seen.ToArray, Does.Contain(($"k2fast.client.connections.lost {server}", 1.0)).After(60_000, 5));

        void Note(Instrument meter, double value, ReadOnlySpan<KeyValuePair<string, object?>> tags) =>
            seen.Enqueue(($"{meter.Name} {Describe(tags)}", value));
    }

    [Test]
    public void With_no_listener_a_put_allocates_nothing_on_its_callers_thread()
    {
        Bytes key = "k";

        // The least of many, since the first calls fill pools and dial the key's core.
        var least = Enumerable.Range(0, 20).Min(_ =>
        {
            var before = GC.GetAllocatedBytesForCurrentThread();
            var put = Db.PutAsync(key, key);
            while (!put.IsCompleted)
                Thread.Yield();
            put.GetAwaiter().GetResult();
            return GC.GetAllocatedBytesForCurrentThread() - before;
        });

        Assert.That(least, Is.Zero);
    }

    [Test]
    public async Task The_command_line_loads_nothing_for_logs_hosting_or_connection_strings()
    {
        using var shell = K2FastProcess.Start(["shell", "--json"], Node.Address);
        await shell.StandardInput.WriteLineAsync("get k");
        Assert.That(await shell.StandardOutput.ReadLineAsync(), Does.Contain("\"ok\":true"));

        var mapped = await File.ReadAllLinesAsync($"/proc/{shell.Id}/maps");
        shell.Kill();

        Assert.That(mapped, Has.Some.EndWith("K2Fast.Client.dll"));
        Assert.That(mapped, Has.None.Match(@"Extensions\.(Logging|DependencyInjection|Diagnostics)|System\.Data"));
    }

    private static ActivityListener ListenForSpans(ConcurrentQueue<Activity> ended)
    {
        var listener = new ActivityListener
        {
            ShouldListenTo = source => source.Name == K2Client.TelemetryName,
            Sample = (ref _) => ActivitySamplingResult.AllDataAndRecorded,
            ActivityStopped = ended.Enqueue,
        };
        ActivitySource.AddActivityListener(listener);
        return listener;
    }

    private static string Describe(ReadOnlySpan<KeyValuePair<string, object?>> tags) =>
        string.Join(' ', tags.ToArray().Select(tag => $"{tag.Key}={tag.Value}"));

    private string ServerTags() => $"db.system.name=k2fast server.address=127.0.0.1 server.port={Node.EndPoint.Port}";
}
