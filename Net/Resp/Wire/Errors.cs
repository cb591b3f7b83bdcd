using System.Text;

namespace K2Fast.Resp;

/// <summary>The errors that many commands share. Where Redis has the same error, the words are its own.</summary>
internal static class Errors
{
    public const string ValueTooLarge = "TOO_LARGE a value is longer than 1 MiB";

    public static ReadOnlySpan<byte> Syntax => "ERR syntax error"u8;

    public static ReadOnlySpan<byte> NotAnInteger => "ERR value is not an integer or out of range"u8;

    public static string WrongArity(string command) => $"ERR wrong number of arguments for '{command}' command";

    /// <summary>For a connection that is past its <see cref="RespProtocol.AllowanceFor"/>.</summary>
    public static string HoldsTooMuch(long bytes) => bytes > RespProtocol.MostHeldBytes
        ? "TOO_LARGE the commands, values and replies of one transaction come to more than 128 MiB"
        : "OVERLOADED the server's buffers have no room for so large a transaction or reply: ask for less, or raise --memory";

    /// <summary>Redis's word where it has one, and otherwise the code in capitals.</summary>
    public static string WordFor(ErrorCode code) => code switch
    {
        ErrorCode.Conflict => "CONFLICT",
        ErrorCode.Expired => "EXPIRED",
        ErrorCode.Unavailable => "UNAVAILABLE",
        ErrorCode.Overloaded => "OVERLOADED",
        ErrorCode.OutcomeUnknown => "OUTCOME_UNKNOWN",
        ErrorCode.TooLarge => "TOO_LARGE",
        ErrorCode.Denied => "NOPERM",
        ErrorCode.Full => "OOM",
        _ => "ERR",
    };

    /// <summary>The start of what a client sent, with one character for each byte.</summary>
    public static string Excerpt(ReadOnlySpan<byte> text, int longest = 128) =>
        Encoding.Latin1.GetString(text[..Math.Min(text.Length, longest)]);
}
