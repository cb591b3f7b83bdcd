using System.Text;

namespace K2Fast.Cli.Text;

/// <summary>Encodings that throw at bytes they cannot decode, where the framework's would put a stand-in character.</summary>
internal static class TextEncodings
{
    /// <summary>How much of a file's start <see cref="Detect"/> looks at.</summary>
    public const int TellingBytes = 4;

    public static Encoding Utf8 { get; } = new UTF8Encoding(encoderShouldEmitUTF8Identifier: true, throwOnInvalidBytes: true);

    /// <summary>
    /// What a byte-order mark shows or, without one, the zero bytes of the first characters. Null if neither tells.
    /// </summary>
    public static Encoding? Detect(ReadOnlySpan<byte> start) => start switch
    {
        [0xEF, 0xBB, 0xBF, ..] => Utf8,
        [0xFF, 0xFE, 0, 0, ..] or [not 0, 0, 0, 0, ..] => new UTF32Encoding(bigEndian: false, true, true),
        [0, 0, 0xFE, 0xFF, ..] or [0, 0, 0, not 0, ..] => new UTF32Encoding(bigEndian: true, true, true),
        [0xFF, 0xFE, ..] or [not 0, 0, not 0, 0, ..] => new UnicodeEncoding(bigEndian: false, true, true),
        [0xFE, 0xFF, ..] or [0, not 0, 0, not 0, ..] => new UnicodeEncoding(bigEndian: true, true, true),
        _ => null,
    };

    /// <summary>Whether these first bytes are a whole line in a narrow encoding, so that no more need be awaited.</summary>
    public static bool IsPlainLine(ReadOnlySpan<byte> start) =>
        start is [.., (byte)'\n'] && Ascii.IsValid(start) && !start.Contains((byte)0);

    public static Encoding Named(string name)
    {
        Encoding.RegisterProvider(CodePagesEncodingProvider.Instance);
        try
        {
            // Other tools call Windows code pages cp1252 and so on.
            var number = name.StartsWith("cp", StringComparison.OrdinalIgnoreCase) ? name[2..] : name;
            var encoding = int.TryParse(number, out var page)
                ? Encoding.GetEncoding(page, EncoderFallback.ExceptionFallback, DecoderFallback.ExceptionFallback)
                : Encoding.GetEncoding(name, EncoderFallback.ExceptionFallback, DecoderFallback.ExceptionFallback);
            return encoding.GetBytes("\n").Contains((byte)'\n')
                ? encoding
                : throw new UsageException($"{name} is not supported; convert the file to UTF-8");
        }
        catch (Exception exception) when (exception is ArgumentException or NotSupportedException)
        {
            throw new UsageException($"'{name}' is not an encoding; some are utf-8, utf-16, windows-1252, shift_jis and cp850");
        }
    }
}
