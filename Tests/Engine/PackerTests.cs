using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

internal sealed class PackerTests
{
    private const int Bytes = 4096;

    private static readonly byte[] Repetitive = new byte[Bytes];
    private static readonly byte[] MostlyRandom =
        [.. new Random(1).GetItems<byte>([.. "0123456789abcdef"u8], 3072), .. new byte[1024]];

    private Packer _packer;

    [SetUp]
    public void Create() => _packer = new Packer(new MemoryBudget(long.MaxValue));

    [TearDown]
    public void Dispose() => _packer.Dispose();

    [Test]
    public void Records_that_halve_are_always_packed() =>
        Assert.That(PackedOf(32, Repetitive, isLinkSlow: false), Is.EqualTo(32));

    [Test]
    public void Records_that_shrink_less_are_only_sampled_unless_the_link_is_slow()
    {
        Assert.That(PackedOf(32, MostlyRandom, isLinkSlow: false), Is.EqualTo(2));
        Assert.That(PackedOf(32, MostlyRandom, isLinkSlow: true), Is.EqualTo(32));
    }

    [Test]
    public void Packing_resumes_at_the_first_sample_that_halves()
    {
        PackedOf(1, MostlyRandom, isLinkSlow: false);
        Assert.That(PackedOf(32, Repetitive, isLinkSlow: false), Is.EqualTo(17));
    }

    /// <summary>How many of so many shipments came out shorter. All must unpack.</summary>
    private int PackedOf(int shipments, byte[] records, bool isLinkSlow) => Enumerable.Range(0, shipments).Count(_ =>
    {
        var packed = _packer.Pack(records, isLinkSlow).ToArray();
        Assert.That(_packer.Unpack(packed, Bytes).SequenceEqual(records));
        return packed.Length < Bytes;
    });
}
