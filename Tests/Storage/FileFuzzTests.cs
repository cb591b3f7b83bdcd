using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

internal sealed class FileFuzzTests
{
    private const int EnvelopePrefix = 12;

    public static void RepairHeaderChecksum(Span<byte> file)
    {
        var end = EnvelopePrefix + BitConverter.ToUInt16(file[10..]);
        Frame.Put(file[end..], Crc32C.Of(file[..end]));
    }

    [Test]
    public void The_checksum_is_CRC32C_however_the_bytes_are_split()
    {
        for (var split = 0; split <= 9; split++)
            Assert.That(Crc32C.Of("123456789"u8[split..], Crc32C.Of("123456789"u8[..split])), Is.EqualTo(0xE3069283));
    }

    [Test]
    public void The_checksum_is_the_same_by_instruction_and_by_table()
    {
        var random = new Random(1);
        var bytes = new byte[300];
        for (var length = 0; length <= bytes.Length; length++)
        {
            random.NextBytes(bytes);
            var (some, before) = (bytes[..length], (uint)random.NextInt64());
            Assert.That(Crc32C.ByTable(some, before), Is.EqualTo(Crc32C.ByInstruction(some, before)), $"{length} bytes");
        }
    }

    [Test]
    public void Mangled_files_give_everything_or_a_refusal_and_the_verifier_says_which()
    {
        using var rig = StoppedStore(out var records);
        var image = rig.Image();
        var paths = image.Keys.ToArray();
        var refusals = 0;
        for (var round = 0; round < 2000; round++)
        {
            rig.Restore(image);
            foreach (var path in rig.Random.GetItems(paths, rig.Random.Next(1, 3)))
                rig.Disk.WriteAll(path, Mangle(image[path], image[paths[rig.Random.Next(paths.Length)]], rig.Random));

            if (rig.Verify().All(finding => finding.NodeStarts))
                Assert.That(rig.Start().Holds(records), $"round {round}");
            else
                refusals += rig.Refusal().NodeStarts ? 0 : 1;
            rig.Stop();
            Assert.That(rig.Budget.Used, Is.Zero);
        }

        Assert.That(refusals, Is.InRange(100, 1900));
    }

    [Test]
    public void Headers_with_sound_checksums_and_absurd_fields_never_crash_the_reader()
    {
        using var rig = StoppedStore(out _);
        var image = rig.Image();
        var paths = image.Keys.ToArray();
        var manifests = rig.FilesEndingIn("manifest");
        int[] absurd = [0, 1, -1, 512, 1 << 30, int.MaxValue, int.MaxValue - 511, int.MinValue];
        var refusals = 0;
        for (var round = 0; round < 3000; round++)
        {
            rig.Restore(image);
            var path = round % 2 == 0 ? manifests[round / 2 % 2] : paths[rig.Random.Next(paths.Length)];
            var bytes = image[path].ToArray();
            var field = EnvelopePrefix + (4 * rig.Random.Next(BitConverter.ToUInt16(bytes, 10) / 4));
            Frame.Put(bytes.AsSpan(field), absurd[rig.Random.Next(absurd.Length)]);
            RepairHeaderChecksum(bytes);
            if (Path.GetExtension(path) is "" or ".store")
                bytes.AsSpan(0, bytes.Length - 4096).CopyTo(bytes.AsSpan(4096));
            rig.Disk.WriteAll(path, bytes);

            refusals += rig.Verify().Count(finding => !finding.NodeStarts);
        }

        Assert.That(refusals, Is.GreaterThan(300));
    }

    [Test]
    public void A_checkpoint_block_with_a_sound_checksum_and_mangled_contents_never_crashes_the_reader()
    {
        using var rig = StoppedStore(out _);
        var path = rig.FilesEndingIn(".checkpoint")[^1];
        var whole = rig.Disk.ReadAll(path);
        var start = HeaderCodec.SizeOf<CheckpointHeader>();
        var salt = BitConverter.ToUInt64(whole, start - sizeof(uint) - sizeof(ulong));
        var (storedBytes, rawBytes) = (BitConverter.ToInt32(whole, start), BitConverter.ToInt32(whole, start + sizeof(int)));
        var faults = new HashSet<string>();
        for (var round = 0; round < 500; round++)
        {
            var bytes = whole.ToArray();
            var stored = bytes.AsSpan(start + CheckpointBlock.HeaderBytes, storedBytes);
            rig.Random.NextBytes(stored.Slice(rig.Random.Next(storedBytes - 8), 8));
            Frame.Put(bytes.AsSpan(start), CheckpointBlock.Describe(stored, rawBytes, salt, start));
            rig.Disk.WriteAll(path, bytes);

            faults.UnionWith(rig.Verify().Select(finding => finding.What));
        }

        Assert.That(faults, Is.EquivalentTo(["a block of the checkpoint does not hold whole records"]));
    }

    private static LogRig StoppedStore(out RecordList records)
    {
        var rig = new LogRig().Start();
        for (var round = 0; round < 2; round++)
        {
            rig.Commit(15);
            rig.Commit(length: 3000);
            rig.Checkpoint();
        }

        rig.Commit(length: 3000);
        rig.Commit(3);
        records = rig.Records;
        rig.Stop();
        return rig;
    }

    private static byte[] Mangle(byte[] file, byte[] other, Random random)
    {
        var bytes = file.ToArray();
        var from = random.Next(random.Next(4) == 0 ? 32 : bytes.Length);
        var range = bytes.AsSpan(from, 1 + random.Next(Math.Min(bytes.Length - from, 1500)));
        switch (random.Next(7))
        {
            case 0: range[0] ^= (byte)(1 << random.Next(8)); break;
            case 1: range.Clear(); break;
            case 2: random.NextBytes(range); break;
            case 3: return bytes[..from];
            case 4: return [.. bytes, .. range];
            case 5: return [.. bytes[..(from & -512)], .. bytes[Math.Min((from & -512) + 512, bytes.Length)..]];
            default: return other;
        }

        return bytes;
    }
}
