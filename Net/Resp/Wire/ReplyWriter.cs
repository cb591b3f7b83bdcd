using System.Buffers.Text;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>Appends replies to a buffer, in RESP2 or RESP3.</summary>
/// <param name="limit">Once the buffer is longer, bulk strings are left out. Its owner must then throw the replies away.</param>
internal readonly struct ReplyWriter(NativeBuffer buffer, bool isResp3, int limit = int.MaxValue)
{
    private const int LongestHeader = 1 + Counter.LongestText + 2;

    public ReplyWriter To(NativeBuffer other) => new(other, isResp3, limit);

    public void Raw(ReadOnlySpan<byte> replies) => buffer.Append(replies);

    public void Ok() => Raw("+OK\r\n"u8);

    public void Null() => Raw(isResp3 ? "_\r\n"u8 : "$-1\r\n"u8);

    public void NullArray() => Raw(isResp3 ? "_\r\n"u8 : "*-1\r\n"u8);

    public void Integer(long number) => Header(':', number);

    public void Integer(bool isTrue) => Raw(isTrue ? ":1\r\n"u8 : ":0\r\n"u8);

    /// <summary>For a number that is in decimal already.</summary>
    public void Integer(ReadOnlySpan<byte> digits) => Line(':', digits);

    public void Array(int count) => Header('*', count);

    public void Set(int count) => Header(isResp3 ? '~' : '*', count);

    public void Map(int pairs) => Header(isResp3 ? '%' : '*', isResp3 ? pairs : 2 * pairs);

    public void Simple(ReadOnlySpan<byte> text) => Line('+', text);

    public void Bulk(ReadOnlySpan<byte> value) => Counted('$', value);

    public void Bulk(string text) => Bulk(Encoding.Latin1.GetBytes(text));

    public void BulkOrNull(bool isPresent, ReadOnlySpan<byte> value)
    {
        if (isPresent)
            Bulk(value);
        else
            Null();
    }

    /// <summary>As a bulk string, since many clients cannot hold so large an integer.</summary>
    public void Decimal(long number) => Bulk(Counter.Format(number, stackalloc byte[Counter.LongestText]));

    public void Timestamp(Timestamp timestamp)
    {
        Span<byte> text = stackalloc byte[2 * LongestHeader];
        var length = Counter.Format(timestamp.Nanoseconds, text).Length;
        text[length++] = (byte)'-';
        length += Counter.Format(timestamp.Issuer, text[length..]).Length;
        Bulk(text[..length]);
    }

    /// <summary>Text that is meant to be shown as it is.</summary>
    public void Verbatim(string text) => Counted(isResp3 ? '=' : '$', Encoding.Latin1.GetBytes(isResp3 ? $"txt:{text}" : text));

    /// <param name="text">It begins with the error's word.</param>
    public void Error(ReadOnlySpan<byte> text) => Error(default, text);

    /// <param name="text">It begins with the error's word. Each character stands for one byte.</param>
    public void Error(string text) => Error(Encoding.Latin1.GetBytes(text));

    public void Error(ReadOnlySpan<char> word, ReadOnlySpan<byte> message)
    {
        var start = buffer.Length;
        Raw("-"u8);
        Encoding.Latin1.GetBytes(word, buffer.Extend(word.Length));
        Raw(word.IsEmpty ? default : " "u8);
        Raw(message);

        // The text may quote what the client sent, which must not be able to end the line.
        buffer.Span[start..].Replace((byte)'\r', (byte)' ');
        buffer.Span[start..].Replace((byte)'\n', (byte)' ');
        Raw("\r\n"u8);
    }

    /// <summary>Writes an error, and returns false.</summary>
    public bool Refuse(ReadOnlySpan<byte> text)
    {
        Error(text);
        return false;
    }

    /// <inheritdoc cref="Refuse(ReadOnlySpan{byte})"/>
    public bool Refuse(string text) => Refuse(Encoding.Latin1.GetBytes(text));

    private void Counted(char marker, ReadOnlySpan<byte> value)
    {
        if (buffer.Length > limit)
            return;
        Header(marker, value.Length);
        var space = buffer.Extend(value.Length + 2);
        value.CopyTo(space);
        (space[^2], space[^1]) = ((byte)'\r', (byte)'\n');
    }

    private void Header(char marker, long number)
    {
        var space = buffer.Extend(LongestHeader);
        Utf8Formatter.TryFormat(number, space[1..], out var digits);
        (space[0], space[digits + 1], space[digits + 2]) = ((byte)marker, (byte)'\r', (byte)'\n');
        buffer.Truncate(buffer.Length - LongestHeader + digits + 3);
    }

    private void Line(char marker, ReadOnlySpan<byte> text)
    {
        var space = buffer.Extend(text.Length + 3);
        text.CopyTo(space[1..]);
        (space[0], space[^2], space[^1]) = ((byte)marker, (byte)'\r', (byte)'\n');
    }
}
