using System.Globalization;
using System.Text;

namespace K2Fast.Tests.Resp;

/// <summary>A reply in Redis's protocol. In its text, each character stands for one byte.</summary>
/// <param name="Type">The byte that it begins with.</param>
internal sealed record Answer(char Type, string? Text = null, Answer[]? Items = null)
{
    public bool IsError => Type == '-';

    public long Number => long.Parse(Text!, CultureInfo.InvariantCulture);

    /// <summary>With every type shown, so that two are the same only if their bytes were.</summary>
    public string Exact =>
        Items is null ? $"{Type}{Text ?? "(null)"}" : $"{Type}[{string.Join(", ", Items.Select(i => i.Exact))}]";

    public Answer this[int index] => Items![index];

    public static byte[] Encode(params IEnumerable<string[]> commands) => Encoding.Latin1.GetBytes(string.Concat(
        commands.Select(words => $"*{words.Length}\r\n{string.Concat(words.Select(word => $"${word.Length}\r\n{word}\r\n"))}")));

    /// <summary>Splits a command at its spaces. Two single quotes stand for an empty word.</summary>
    public static string[] Words(string line) => [.. line.Split(' ').Select(word => word == "''" ? "" : word)];

    /// <exception cref="EndOfStreamException">The server has hung up.</exception>
    public static Answer Read(Stream stream)
    {
        var line = new StringBuilder();
        for (int next; (next = stream.ReadByte()) != '\n';)
            line.Append(next >= 0 ? (char)next : throw new EndOfStreamException());
        var head = new Answer(line[0], line.ToString(1, line.Length - 2));
        if (head.Type is '+' or '-' or ':')
            return head;
        if (head.Type == '_' || head.Number < 0)
            return new Answer(head.Type);
        if (head.Type is not ('$' or '='))
        {
            var count = (int)head.Number * (head.Type == '%' ? 2 : 1);
            return new Answer(head.Type, Items: [.. Enumerable.Range(0, count).Select(_ => Read(stream))]);
        }

        var bytes = new byte[head.Number + 2];
        stream.ReadExactly(bytes);
        return head with { Text = Encoding.Latin1.GetString(bytes.AsSpan(..^2)) };
    }

    public override string ToString() => Items is not null ? $"[{string.Join(", ", Items.AsEnumerable())}]"
        : Type is '-' or ':' ? $"{Type}{Text}"
        : Text ?? "nil";
}
