using System.Text;

namespace K2Fast.Cli.Text;

/// <summary>
/// Cuts a stream into lines before anything is decoded, so that bytes stay exact and a fault has a line number. It waits for
/// no more than the line that it returns, so it also serves a pipe whose writer waits for an answer.
/// </summary>
/// <param name="input">The stream, at its start.</param>
/// <param name="assumed">The encoding, unless the stream's first bytes show another.</param>
/// <param name="splitsAtReturn">Whether a carriage return ends a line even with no line feed after it.</param>
internal sealed class LineReader(Stream input, Encoding assumed, bool splitsAtReturn)
{
    /// <summary>Room for the longest key and value with every byte spelled as six.</summary>
    public const int LongestLine = 8 * 1024 * 1024;

    private byte[] _buffer = new byte[64 * 1024];
    private byte[] _lineFeed = [];
    private byte[] _return = [];
    private int _start;
    private int _end;
    private int _length;

    public Encoding Encoding { get; private set; } = assumed;

    /// <summary>Counts from 1.</summary>
    public long Number { get; private set; }

    /// <summary>Whether the line is past <see cref="LongestLine"/>, in which case its bytes are not to be used.</summary>
    public bool IsTooLong { get; private set; }

    public ReadOnlySpan<byte> LineWithEnding => _buffer.AsSpan(_start, _length);

    public ReadOnlySpan<byte> Line => Without(_return, Without(_lineFeed, LineWithEnding));

    private Span<byte> Unread => _buffer.AsSpan(_start, _end - _start);

    private int UnitBytes => _lineFeed.Length;

    public bool MoveNext()
    {
        if (Number++ == 0)
            DetectEncoding();

        _start += _length;
        IsTooLong = false;
        var searched = 0;
        while (!TryFindEnd(ref searched))
        {
            if (searched > LongestLine)
                (IsTooLong, _start, searched) = (true, _start + searched, 0);

            if (!Fill())
            {
                searched = Unread.Length;
                break;
            }
        }

        _length = searched;
        IsTooLong |= Line.Length > LongestLine;
        return _length > 0 || IsTooLong;
    }

    private static ReadOnlySpan<byte> Without(byte[] ending, ReadOnlySpan<byte> line) =>
        line.EndsWith(ending) && line.Length % ending.Length == 0 ? line[..^ending.Length] : line;

    /// <summary>Moves <paramref name="at"/> past the line's ending, or else as far as it can be known to have none.</summary>
    private bool TryFindEnd(ref int at)
    {
        var units = Unread[..(Unread.Length - (Unread.Length % UnitBytes))];
        while (units[at..].IndexOfAny((byte)'\n', (byte)'\r') is >= 0 and var found)
        {
            at += found - (found % UnitBytes);
            var rest = units[at..];
            var isReturn = splitsAtReturn && rest.StartsWith(_return);
            if (isReturn && rest.Length == UnitBytes)
                return false;

            at += UnitBytes;
            if (rest.StartsWith(_lineFeed) || (isReturn && !units[at..].StartsWith(_lineFeed)))
                return true;
        }

        at = units.Length;
        return false;
    }

    private void DetectEncoding()
    {
        while (Unread.Length < TextEncodings.TellingBytes && !TextEncodings.IsPlainLine(Unread) && Fill())
        {
        }

        Encoding = TextEncodings.Detect(Unread) ?? Encoding;
        _start = Unread.StartsWith(Encoding.Preamble) ? Encoding.Preamble.Length : 0;
        (_lineFeed, _return) = (Encoding.GetBytes("\n"), Encoding.GetBytes("\r"));
    }

    private bool Fill()
    {
        if (_end == _buffer.Length)
        {
            var target = Unread.Length > _buffer.Length / 2 ? new byte[2 * _buffer.Length] : _buffer;
            Unread.CopyTo(target);
            (_buffer, _start, _end) = (target, 0, _end - _start);
        }

        var count = input.Read(_buffer.AsSpan(_end));
        _end += count;
        return count > 0;
    }
}
