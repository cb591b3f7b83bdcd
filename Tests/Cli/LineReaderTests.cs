using System.Text;
using K2Fast.Cli.Text;

namespace K2Fast.Tests.Cli;

internal sealed class LineReaderTests
{
    [Test]
    public void Lines_are_the_same_however_the_bytes_arrive(
        [Values("utf-8", "utf-16", "utf-16BE", "utf-32", "utf-32BE")] string name,
        [Values] bool isMarked,
        [Values(1, 3, 1000)] int atOnce)
    {
        // In a wide encoding, the third line has the bytes of line endings inside its characters.
        var encoding = Encoding.GetEncoding(name);
        byte[] file = [.. isMarked ? encoding.Preamble : [], .. encoding.GetBytes("one\r\n\n\u0a00\u0100\u0d0a\u010a\rlast")];

        Assert.That(
            LinesOf(new Trickle(file, atOnce), splitsAtReturn: true),
            Is.EqualTo(["one", "", "\u0a00\u0100\u0d0a\u010a", "last"]));
    }

    [Test]
    public void A_lone_return_can_be_kept_in_its_line() =>
        Assert.That(LinesOf(new MemoryStream([.. "a\rb\r\nc\n"u8]), splitsAtReturn: false), Is.EqualTo(["a\rb", "c"]));

    [TestCase(0, ExpectedResult = false)]
    [TestCase(1, ExpectedResult = true)]
    [TestCase(3 * LineReader.LongestLine, ExpectedResult = true)]
    public bool A_line_past_the_limit_is_marked_and_the_next_is_read(int excess)
    {
        var text = new string('x', LineReader.LongestLine + excess) + "\nnext\n";
        var lines = LinesOf(new MemoryStream(Encoding.UTF8.GetBytes(text)), splitsAtReturn: false);

        Assert.That(lines[1..], Is.EqualTo(["next"]));
        return lines[0] is null;
    }

    private static List<string?> LinesOf(Stream input, bool splitsAtReturn)
    {
        var reader = new LineReader(input, TextEncodings.Utf8, splitsAtReturn);
        var lines = new List<string?>();
        while (reader.MoveNext())
            lines.Add(reader.IsTooLong ? null : reader.Encoding.GetString(reader.Line));

        return lines;
    }

    private sealed class Trickle(byte[] bytes, int atOnce) : MemoryStream(bytes)
    {
        public override int Read(Span<byte> buffer) => base.Read(buffer[..Math.Min(atOnce, buffer.Length)]);
    }
}
