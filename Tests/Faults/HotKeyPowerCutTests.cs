using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Faults;

/// <summary>A real power cut beneath hot keys, whose writers each build on a commit that is not durable yet.</summary>
internal sealed class HotKeyPowerCutTests
{
    private const int Callers = 24;
    private const int CommitsBeforeCut = 2000;

    [Test]
    public async Task Every_acknowledged_sum_survives()
    {
        await using var server = new ServerProcess("--shards", "4");
        await using var disk = await LoopDisk.CreateAsync(server.DataFolder, server.PathOf("disk.img"));
        Directory.Delete(Path.Join(server.DataFolder, "lost+found"));
        await server.StartAsync();

        for (var cut = 0; cut < 2; cut++)
        {
            var books = new Books($"{cut}/");
            await RunUntilKilledAsync(server, books);
            var unflushed = Path.Join(server.DataFolder, "unflushed");
            await File.WriteAllTextAsync(unflushed, "lost with the power");
            await disk.CutPowerAsync();
            Assert.That(unflushed, Does.Not.Exist);

            await server.StartAsync();
            await using var db = await K2Client.ConnectAsync(server.Address);
            await books.CheckAsync(db);
        }
    }

    private static async Task RunUntilKilledAsync(ServerProcess server, Books books)
    {
        await using var db = await K2Client.ConnectAsync(server.Address);
        var (commits, busy, isKilled) = (0, new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously), false);
        var callers = Enumerable.Range(0, Callers).Select(caller => Task.Run(async () =>
        {
            try
            {
                while (true)
                {
                    await books.CommitAsync(db, caller);
                    if (Interlocked.Increment(ref commits) == CommitsBeforeCut)
                        busy.SetResult();
                }
            }
            catch (Exception failure) when (failure is K2Exception or ObjectDisposedException && Volatile.Read(ref isKilled))
            {
                // This caller's last commit may have taken effect or not.
            }
        })).ToArray();

        await await Task.WhenAny([busy.Task, .. callers]).WaitAsync(K2FastProcess.Timeout);
        Volatile.Write(ref isKilled, true);
        await server.KillAsync();
        await db.DisposeAsync();
        await Task.WhenAll(callers);
    }

    /// <summary>
    /// A quarter of the callers add to one key. The others each move money from an account of their own to one that they
    /// share: by adds, by increments or in a transaction of two steps.
    /// </summary>
    private sealed class Books(string prefix)
    {
        private readonly long[] _acknowledged = new long[Callers];
        private readonly long[] _highestSum = new long[Callers];

        private string Hot => $"{prefix}hot";

        private string Shared => $"{prefix}shared";

        public async Task CommitAsync(K2Client db, int caller)
        {
            var own = OwnOf(caller);
            _highestSum[caller] = (caller % 4) switch
            {
                0 => await db.AddAsync(Hot, 1),
                1 => NumberIn((await db.ExecuteAsync(new Batch().Add(own, -1).Add(Shared, 1)))[1]),
                2 => (await db.ExecuteAsync(new Batch().Increment(own, -1).Increment(Shared, 1))).Count,
                _ => await db.RunAsync(async tx =>
                {
                    tx.Increment(own, -1);
                    return await tx.AddAsync(Shared, 1);
                }),
            };
            _acknowledged[caller]++;
        }

        public async Task CheckAsync(K2Client db)
        {
            var adders = Enumerable.Range(0, Callers).ToLookup(caller => caller % 4 == 0);
            var (hot, added) = (NumberIn(await db.GetAsync(Hot)), adders[true].Sum(caller => _acknowledged[caller]));
            Assert.That(hot, Is.InRange(added, added + adders[true].Count()));
            Assert.That(hot, Is.AtLeast(adders[true].Max(caller => _highestSum[caller])));

            long moved = 0;
            foreach (var caller in adders[false])
            {
                var paid = -NumberIn(await db.GetAsync(OwnOf(caller)));
                Assert.That(paid, Is.InRange(_acknowledged[caller], _acknowledged[caller] + 1), $"caller {caller}");
                moved += paid;
            }

            Assert.That(NumberIn(await db.GetAsync(Shared)), Is.EqualTo(moved));
            Assert.That(moved, Is.AtLeast(adders[false].Max(caller => _highestSum[caller])));
        }

        private static long NumberIn(Bytes? value) => value is { } text ? long.Parse(text.Span, provider: null) : 0;

        private string OwnOf(int caller) => $"{prefix}account/{caller}";
    }
}
