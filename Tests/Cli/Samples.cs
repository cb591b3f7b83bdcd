using System.Text;
using K2Fast.Cli.Files;

namespace K2Fast.Tests.Cli;

/// <summary>Seeded input for the tests of parsers, rich in the bytes that mean something to one of them.</summary>
internal static class Samples
{
    private static readonly byte[][] Pieces =
    [
        .. new[]
        {
            "a", "key", "value", "yes", "7", ".", " ", "\t", "\n", "\r", "\r\n", "\0", "\x1a", "\e[2J", "\"", "\"\"", "'",
            "\\", "\\x", "\\n", ",", ";", "|", "=", "+", "-", "@", "＝", "#", "{", "}", ":", "é", "😀", "\u0085", "\u00a0",
            "\u2028", "\u202e", "\ufeff", "\uffff", "\U000E0001", "--limit",
        }.Select(Encoding.UTF8.GetBytes),
        [0xFF],
        [0xC3],
        [0xED, 0xA0, 0x80],
    ];

    public static byte[] Bytes(Random random, int fewestPieces = 0) =>
        [.. random.GetItems(Pieces, random.Next(fewestPieces, 6)).SelectMany(piece => piece)];

    public static List<Row> Rows(Random random, int count) =>
        [.. Enumerable.Range(0, count).Select(_ => new Row(Bytes(random, fewestPieces: 1), Bytes(random)))];

    /// <summary>Two rows in three expire, at any time that can be stored.</summary>
    public static List<Row> ExpiringRows(Random random, int count) =>
        Rows(random, count).ConvertAll(row => random.Next(3) == 0 ? row : row with { ExpiresAt = random.NextInt64() });

    /// <summary>Replaces a few bytes, or none, with a few others, or none.</summary>
    public static byte[] Mutate(Random random, byte[] bytes)
    {
        var start = random.Next(bytes.Length + 1);
        return [.. bytes[..start], .. Bytes(random), .. bytes[Math.Min(bytes.Length, start + random.Next(4))..]];
    }

    /// <summary>Rows in a form that compares by content, and shows well in a failure.</summary>
    public static string[] Spelled(this IEnumerable<Row> rows) =>
        [.. rows.Select(row => $"{Convert.ToHexString(row.Key)}={Convert.ToHexString(row.Value)} {row.ExpiresAt}")];

    public static byte[] FileOf(IEnumerable<Row> rows, Func<Stream, IRowWriter> newWriter)
    {
        using var file = new MemoryStream();
        var writer = newWriter(file);
        foreach (var row in rows)
            writer.Write(row.Key, row.Value, row.ExpiresAt);

        writer.Finish();
        return file.ToArray();
    }
}
