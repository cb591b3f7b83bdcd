using System.Text;
using K2Fast.Cli.Output;
using K2Fast.Cli.Text;

namespace K2Fast.Cli.Shell;

/// <summary>The shell for a script: it answers each line before it reads the next.</summary>
internal static class PipedShell
{
    /// <summary>Fails if any line did, or if the input ends inside a transaction.</summary>
    public static int Run(ShellSession session, Stream input)
    {
        var lines = new LineReader(input, TextEncodings.Utf8, splitsAtReturn: false);
        var allSucceeded = true;
        try
        {
            while (!session.HasExited && lines.MoveNext())
            {
                // Waiting here keeps the blocking reads of the input off the thread that receives the client's replies.
                allSucceeded &= AnswerAsync(session, lines).GetAwaiter().GetResult();
            }
        }
        catch (OutputClosedException)
        {
            // The rest of the script has not run, which is no success.
            return ExitCode.Failed;
        }

        if (session.State == SessionState.Open)
            new Failure(ErrorCode.Invalid, "the input ended inside a transaction, which was rolled back").WriteText();

        return allSucceeded && session.State == SessionState.Idle ? ExitCode.Done : ExitCode.Failed;
    }

    private static async Task<bool> AnswerAsync(ShellSession session, LineReader lines)
    {
        if (TryDecode(lines, out var line) is not { } failure)
            return await session.RunLineAsync(line, CancellationToken.None);

        await session.FailAsync(failure);
        return false;
    }

    /// <summary>Bytes are kept as they are, unless the script was saved in a wide encoding, as Windows PowerShell does.</summary>
    private static Failure? TryDecode(LineReader lines, out byte[] line)
    {
        line = [];
        if (lines.IsTooLong)
            return new Failure(ErrorCode.TooLarge, $"line {lines.Number} is longer than {LineReader.LongestLine >> 20} MiB");

        try
        {
            line = lines.Encoding is UTF8Encoding
                ? lines.Line.ToArray()
                : Encoding.UTF8.GetBytes(lines.Encoding.GetString(lines.Line));
            return null;
        }
        catch (DecoderFallbackException)
        {
            return new Failure(
                ErrorCode.Invalid, $"line {lines.Number} is not {lines.Encoding.WebName} text, as the first line was");
        }
    }
}
