using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

public class StreamTreeTests
{
    public enum Sequence
    {
        Shuffled,
        Ascending,
        Descending,
    }

    // Enough keys for three levels.
    private const int ManyKeys = 20_000;

    [Test]
    public void Order_holds_while_it_is_filled_and_emptied([Values] KeyShape shape, [Values] Sequence sequence)
    {
        var random = new Random(((int)shape * 10) + (int)sequence);
        using var index = new VersionIndex(new MemoryBudget(long.MaxValue));
        var model = new SortedSet<byte[]>(TestKeys.Order);
        var keys = new SortedSet<byte[]>(TestKeys.Order);
        while (keys.Count < ManyKeys)
            keys.Add(TestKeys.Next(random, shape));

        var removals = (Sequence)(((int)sequence + (int)shape) % 3);
        foreach (var key in Arrange(keys, sequence, random).Concat(Arrange(keys, removals, random)))
        {
            Toggle(index, model, key);
            if (model.Count % 4000 == 0 || model.Count is 1 or 119 or 120 or 121)
                AssertSameOrder(index, model, random, shape);
        }

        Assert.That(index.LiveBytes, Is.Zero);
    }

    [Test]
    public void Order_holds_under_mixed_adds_removes_and_range_deletes([Values] KeyShape shape)
    {
        var random = new Random((int)shape);
        using var index = new VersionIndex(new MemoryBudget(long.MaxValue));
        var model = new SortedSet<byte[]>(TestKeys.Order);
        for (var round = 0; round < 8; round++)
        {
            for (var step = 0; step < 8000; step++)
                Toggle(index, model, TestKeys.Next(random, step % 50 == 0 ? KeyShape.EdgeBytes : shape));
            foreach (var key in model.Skip(random.Next(model.Count)).Take(random.Next(model.Count / 2)).ToList())
                Toggle(index, model, key);
            AssertSameOrder(index, model, random, shape);
        }
    }

    [Test]
    public void The_key_that_split_the_last_nodes_can_be_removed_at_once([Values(120, 239, (119 * 119) + 1)] int count)
    {
        using var index = new VersionIndex(new MemoryBudget(long.MaxValue));
        var model = new SortedSet<byte[]>(TestKeys.Order);
        for (var number = 0; number < count; number++)
            Toggle(index, model, TestKeys.Numbered(number));

        Toggle(index, model, model.Max!);

        AssertSameOrder(index, model, new Random(1), KeyShape.Numbered);
    }

    [Test]
    public void The_longest_keys_are_ordered_by_their_last_bytes()
    {
        var random = new Random(1);
        using var index = new VersionIndex(new MemoryBudget(long.MaxValue));
        var model = new SortedSet<byte[]>(TestKeys.Order);
        for (var step = 0; step < 500; step++)
            Toggle(index, model, [.. new byte[Limits.KeyBytes - 2], .. TestKeys.Bytes(random, random.Next(3))]);

        AssertSameOrder(index, model, random, KeyShape.EdgeBytes);
    }

    [Test]
    public void A_cursor_stops_just_past_either_end_and_can_turn_back()
    {
        using var index = new VersionIndex(new MemoryBudget(long.MaxValue));
        var only = index.Add("k"u8, index.Hash("k"u8));
        var cursor = index.Seek([]);

        cursor.MoveNext();
        cursor.MoveNext();
        Assert.That(cursor.IsValid, Is.False);
        cursor.MovePrevious();
        Assert.That(HandleAt(cursor), Is.EqualTo(only.Handle));

        cursor.MovePrevious();
        cursor.MovePrevious();
        Assert.That(cursor.IsValid, Is.False);
        cursor.MoveNext();
        Assert.That(HandleAt(cursor), Is.EqualTo(only.Handle));
    }

    private static IEnumerable<byte[]> Arrange(SortedSet<byte[]> keys, Sequence sequence, Random random) => sequence switch
    {
        Sequence.Ascending => keys,
        Sequence.Descending => keys.Reverse(),
        _ => keys.OrderBy(_ => random.Next()),
    };

    private static void Toggle(VersionIndex index, SortedSet<byte[]> model, byte[] key)
    {
        if (model.Remove(key))
        {
            index.Remove(index.Find(key, index.Hash(key)));
        }
        else
        {
            model.Add(key);
            index.Add(key, index.Hash(key));
        }
    }

    private static uint HandleAt(IndexCursor cursor) => cursor.IsValid ? cursor.Stream.Handle : 0;

    private static void AssertSameOrder(VersionIndex index, SortedSet<byte[]> model, Random random, KeyShape shape)
    {
        var keys = model.ToList();
        var handles = keys.ConvertAll(key => index.Find(key, index.Hash(key)).Handle);
        List<uint> forwards = [], backwards = [];
        for (var cursor = index.Seek([]); cursor.IsValid; cursor.MoveNext())
            forwards.Add(cursor.Stream.Handle);
        for (var cursor = index.SeekBefore([]); cursor.IsValid; cursor.MovePrevious())
            backwards.Add(cursor.Stream.Handle);
        backwards.Reverse();
        Assert.That(forwards.SequenceEqual(handles), Is.True, "forwards");
        Assert.That(backwards.SequenceEqual(handles), Is.True, "backwards");

        for (var probe = 0; probe < 400; probe++)
        {
            var near = keys.Count == 0 ? [0] : keys[random.Next(keys.Count)];
            byte[] bound = (probe % 4) switch
            {
                0 => near,
                1 => [.. near, 0],
                2 => near[..random.Next(1, near.Length + 1)],
                _ => TestKeys.Next(random, shape),
            };
            var found = keys.BinarySearch(bound, TestKeys.Order);
            var below = found < 0 ? ~found : found;
            Assert.That(HandleAt(index.Seek(bound)), Is.EqualTo(handles.ElementAtOrDefault(below)));
            Assert.That(HandleAt(index.SeekBefore(bound)), Is.EqualTo(handles.ElementAtOrDefault(below - 1)));
        }
    }
}
