using System.Text;

namespace K2Fast.Protocol;

/// <summary>The wire form of a <see cref="ShardMap"/>. Every count, length and small number takes 16 bits.</summary>
internal static class MapCodec
{
    public static byte[] Encode(ShardMap map)
    {
        using var bytes = new MemoryStream();
        using var writer = new BinaryWriter(bytes);
        var layout = map.Layout;
        writer.Write(map.Version);
        writer.Write(layout.Epoch);
        WriteList(writer, layout.Regions, region => WriteText(writer, region));
        WriteList(writer, layout.Spans, span => WriteSpan(writer, span));
        WriteList(writer, map.Members, member => WriteMember(writer, member));
        for (var shard = 0; shard < map.ShardCount; shard++)
        {
            for (var region = 0; region < layout.Regions.Count; region++)
                writer.Write(map.HolderOf(shard, region));
        }

        return bytes.ToArray();
    }

    /// <summary>Null if the bytes are no map. Whatever follows the map is ignored.</summary>
    public static ShardMap? TryDecode(ReadOnlySpan<byte> bytes)
    {
        using var reader = new BinaryReader(new MemoryStream(bytes.ToArray()));
        try
        {
            var (version, epoch) = (reader.ReadInt64(), reader.ReadInt64());
            var layout = new Layout(ReadList(reader, ReadText), ReadList(reader, ReadSpan), epoch);
            var members = ReadList(reader, from => ReadMember(from, layout));
            var holders = new ushort[layout.ShardCount, layout.Regions.Count];
            for (var shard = 0; shard < layout.ShardCount; shard++)
            {
                for (var region = 0; region < layout.Regions.Count; region++)
                    holders[shard, region] = reader.ReadUInt16();
            }

            return members.Length > CoreId.HighestNode + 1
                ? null
                : new ShardMap(layout, members, (shard, region) => holders[shard, region], version);
        }
        catch (Exception fault) when (fault is EndOfStreamException or ArgumentException)
        {
            return null;
        }
    }

    private static void WriteSpan(BinaryWriter writer, KeySpan span)
    {
        WriteBytes(writer, span.Prefix);
        writer.Write((ushort)span.Home);
        WriteList(writer, span.Replicas, region => writer.Write((ushort)region));
        writer.Write((ushort)span.Shards);
    }

    private static KeySpan ReadSpan(BinaryReader reader) =>
        new(ReadBytes(reader), reader.ReadUInt16(), ReadList(reader, from => (int)from.ReadUInt16()), reader.ReadUInt16());

    private static void WriteMember(BinaryWriter writer, Member member)
    {
        writer.Write((ushort)member.Number);
        WriteText(writer, member.Name);
        writer.Write((ushort)member.Region);
        WriteText(writer, member.Address);
        writer.Write((ushort)member.Cores);
    }

    private static Member ReadMember(BinaryReader reader, Layout layout)
    {
        var member = new Member(
            reader.ReadUInt16(), ReadText(reader), reader.ReadUInt16(), ReadText(reader), reader.ReadUInt16());
        var isSound = member.Number <= CoreId.HighestNode && member.Region < layout.Regions.Count
            && member.Cores is > 0 and <= CoreId.MostCoresPerNode;
        return isSound ? member : throw new ArgumentException("no such member can be");
    }

    private static void WriteList<T>(BinaryWriter writer, IReadOnlyList<T> items, Action<T> write)
    {
        writer.Write((ushort)items.Count);
        foreach (var item in items)
            write(item);
    }

    private static T[] ReadList<T>(BinaryReader reader, Func<BinaryReader, T> read)
    {
        var items = new T[reader.ReadUInt16()];
        for (var index = 0; index < items.Length; index++)
            items[index] = read(reader);
        return items;
    }

    private static void WriteText(BinaryWriter writer, string text) => WriteBytes(writer, Encoding.UTF8.GetBytes(text));

    private static string ReadText(BinaryReader reader) => Encoding.UTF8.GetString(ReadBytes(reader));

    private static void WriteBytes(BinaryWriter writer, byte[] bytes)
    {
        writer.Write((ushort)bytes.Length);
        writer.Write(bytes);
    }

    private static byte[] ReadBytes(BinaryReader reader)
    {
        var bytes = new byte[reader.ReadUInt16()];
        reader.BaseStream.ReadExactly(bytes);
        return bytes;
    }
}
