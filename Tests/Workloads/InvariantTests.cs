using K2Fast.Workloads;

namespace K2Fast.Tests.Workloads;

internal sealed class InvariantTests
{
    private const string LastKey = "key:000000002499";

    private static readonly KeySet Keys = new(KeySet.StandardPrefix, 2500);

    [TestCaseSource(typeof(Workload), nameof(Workload.Names))]
    public async Task The_check_holds_after_a_run_on_a_sound_store(string name)
    {
        var verdict = await CheckAfterAsync(name, _ => { });

        Assert.That(verdict.Holds, Is.True, verdict.Detail);
    }

    [TestCaseSource(typeof(Workload), nameof(Workload.Names))]
    public async Task A_missing_key_fails_the_check(string name)
    {
        var verdict = await CheckAfterAsync(name, data => data.Remove(LastKey));

        Assert.That(verdict, Is.EqualTo(new Verdict(false, $"{LastKey} is missing")));
    }

    [TestCaseSource(typeof(Workload), nameof(Workload.Names))]
    public async Task An_empty_value_fails_the_check(string name)
    {
        var verdict = await CheckAfterAsync(name, data => data[LastKey] = []);

        Assert.That(verdict, Is.EqualTo(new Verdict(false, $"{LastKey} holds a value that was never written to it")));
    }

    [Test]
    public async Task Another_keys_value_fails_the_check()
    {
        var verdict = await CheckAfterAsync(Workload.YcsbT, data => data[LastKey] = data[Keys.TextOf(0)]);

        Assert.That(verdict.Holds, Is.False);
    }

    [Test]
    public async Task Half_a_transfer_fails_the_check()
    {
        var transfer = new Transfer(Keys, seed: 1);
        transfer.Next();

        var verdict = await CheckAfterAsync(Workload.Bank, data => data[LastKey] = transfer.Debit(data[LastKey]).ToArray());

        Assert.That(verdict.Holds, Is.False);
        Assert.That(verdict.Detail, Does.EndWith("not 2,500,000"));
    }

    [Test]
    public void A_value_with_any_bit_flipped_belongs_to_no_key()
    {
        var value = new byte[Values.Length];
        for (var bit = 0; bit < 8 * value.Length; bit++)
        {
            Values.Write(value, key: 7, seed: (ulong)bit);
            value[bit / 8] ^= (byte)(1 << (bit % 8));

            Assert.That(Values.BelongsTo(value, key: 7), Is.False, $"bit {bit}");
        }
    }

    [Test]
    public async Task A_long_value_is_checked_to_its_last_byte([Values] bool damaged)
    {
        var verdict = await CheckAfterAsync(Workload.YcsbT, data => data[LastKey][1026] ^= (byte)(damaged ? 1 : 0), 1027);

        Assert.That(verdict.Holds, Is.EqualTo(!damaged), verdict.Detail);
    }

    private static async Task<Verdict> CheckAfterAsync(
        string name, Action<IDictionary<string, byte[]>> damage, int valueLength = Values.Length)
    {
        var workload = Workload.Named(name, Keys, valueLength);
        await using var store = new MemoryStore();
        await store.LoadAsync(workload, default);
        await new OpenLoop(perSecond: 100_000, callers: 8, TimeSpan.FromMilliseconds(5))
            .RunAsync(store, workload, (_, _) => { }, default);

        damage(store.Data);
        return await workload.CheckAsync(store, default);
    }
}
