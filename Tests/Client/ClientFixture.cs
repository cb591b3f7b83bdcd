using System.Globalization;
using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

/// <summary>A fresh node for each test, and a client of it.</summary>
internal abstract class ClientFixture
{
    protected TestNode Node { get; private set; }

    protected K2Client Db { get; private set; }

    [SetUp]
    public async Task StartAsync()
    {
        Node = new TestNode();
        Db = await K2Client.ConnectAsync(Node.Address);
    }

    [TearDown]
    public async Task StopAsync()
    {
        await Db.DisposeAsync();
        Node.Dispose();
    }

    protected static string Numbered(string prefix, long number) => prefix + number.ToString("D6", CultureInfo.InvariantCulture);

    protected static long Number(Bytes? value) => value is { } text ? long.Parse(text.Span, CultureInfo.InvariantCulture) : 0;

    protected static Task<K2Client> ConnectAsync(string address, int deadlineMilliseconds) =>
        K2Client.ConnectAsync(address, new K2ClientOptions { Deadline = TimeSpan.FromMilliseconds(deadlineMilliseconds) });

    protected static K2Exception AssertFails(ErrorCode code, Func<Task> call)
    {
        var failure = Assert.ThrowsAsync<K2Exception>(async () => await call())!;
        Assert.That(failure.Code, Is.EqualTo(code), failure.Message);
        return failure;
    }

    protected async Task<string?> TextAsync(Bytes key) => (await Db.GetAsync(key))?.ToString();

    protected Task<Timestamp> WriteAsync(Action<Transaction> writes) => Db.RunAsync(transaction =>
    {
        writes(transaction);
        return Task.CompletedTask;
    });
}
