using System.Text;
using K2Fast.Cli.Output;
using PrettyPrompt;
using PrettyPrompt.Completion;
using PrettyPrompt.Consoles;
using PrettyPrompt.Documents;
using PrettyPrompt.Highlighting;

namespace K2Fast.Cli.Shell;

/// <summary>The shell for a person: a prompt with history and completion. Ctrl+C stops a line, and Ctrl+D leaves.</summary>
internal static class TerminalShell
{
    public static async Task<int> RunAsync(ShellSession session)
    {
        StandardOutput.WriteLine("Type help for the commands, and exit or Ctrl+D to leave.");
        var configuration = new PromptConfiguration();
        await using var prompt = new Prompt(HistoryFile(), new Callbacks(), new KeyByKeyConsole(), configuration);
        while (!session.HasExited)
        {
            configuration.Prompt = session.State switch
            {
                SessionState.Open => "k2fast (transaction)> ",
                SessionState.Failed => "k2fast (failed)> ",
                _ => "k2fast> ",
            };
            var input = await prompt.ReadLineAsync();
            if (input is KeyPressCallbackResult)
                break;

            // Shift+Enter, or a paste from the clipboard, may have made several lines.
            foreach (var line in input.IsSuccess ? input.Text.Split('\n') : [])
            {
                if (!session.HasExited && !input.CancellationToken.IsCancellationRequested)
                    await session.RunLineAsync(Encoding.UTF8.GetBytes(line.TrimEnd('\r')), input.CancellationToken);
            }
        }

        if (session.State == SessionState.Open)
            StandardOutput.WriteLine("The open transaction was rolled back.");

        return ExitCode.Done;
    }

    /// <summary>History holds values, so its folder is private. Null if there is nowhere to keep it.</summary>
    private static string? HistoryFile()
    {
        try
        {
            var root = Environment.GetFolderPath(
                Environment.SpecialFolder.LocalApplicationData, Environment.SpecialFolderOption.Create);
            if (root.Length == 0)
                return null;

            var folder = Path.Combine(root, "k2fast");
            _ = OperatingSystem.IsWindows()
                ? Directory.CreateDirectory(folder)
                : Directory.CreateDirectory(folder, UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);
            var path = Path.Combine(folder, "history");
            File.AppendAllText(path, "");
            return path;
        }
        catch (Exception exception) when (exception is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }

    /// <summary>
    /// The prompt takes keys that arrive together for a paste, and drops an Enter at their end, which over a slow link would join
    /// two commands. So it is told that a key is waiting only within an escape sequence.
    /// </summary>
    private sealed class KeyByKeyConsole : SystemConsole, IConsole
    {
        private bool _isInEscape;

        bool IConsole.KeyAvailable => _isInEscape = _isInEscape && KeyAvailable;

        ConsoleKeyInfo IConsole.ReadKey(bool intercept)
        {
            var key = ReadKey(intercept);
            _isInEscape |= key.Key == ConsoleKey.Escape;
            return key;
        }
    }

    private sealed class Callbacks : PromptCallbacks
    {
        protected override IEnumerable<(KeyPressPattern Pattern, KeyPressCallbackAsync Callback)> GetKeyPressCallbacks() =>
        [
            (new KeyPressPattern(ConsoleModifiers.Control, ConsoleKey.D),
                (text, _, _) => Task.FromResult(text.Length == 0 ? new KeyPressCallbackResult(text, null) : null)),
        ];

        protected override Task<TextSpan> GetSpanToReplaceByCompletionAsync(
            string text, int caret, CancellationToken cancellationToken) =>
            Task.FromResult(TextSpan.FromBounds(WordStart(text, caret), (text + ' ').IndexOf(' ', caret)));

        protected override Task<bool> ShouldOpenCompletionWindowAsync(
            string text, int caret, KeyPress keyPress, CancellationToken cancellationToken) =>
            Task.FromResult(caret > WordStart(text, caret) && Choices(text, caret).Any());

        protected override Task<IReadOnlyList<CompletionItem>> GetCompletionItemsAsync(
            string text, int caret, TextSpan spanToBeReplaced, CancellationToken cancellationToken) =>
            Task.FromResult<IReadOnlyList<CompletionItem>>([.. Choices(text, caret).Select(choice =>
                new CompletionItem(choice.Word, getExtendedDescription: _ => Task.FromResult<FormattedString>(choice.Help)))]);

        /// <summary>
        /// Only Tab completes. Enter runs the line as it was typed, so that <c>del</c> never becomes <c>del-range</c>.
        /// </summary>
        protected override Task<bool> ConfirmCompletionCommit(
            string text, int caret, KeyPress keyPress, CancellationToken cancellationToken) =>
            Task.FromResult(keyPress.ConsoleKeyInfo.Key == ConsoleKey.Tab);

        private static int WordStart(string text, int caret) => text.AsSpan(0, caret).LastIndexOf(' ') + 1;

        private static IEnumerable<(string Word, string Help)> Choices(string text, int caret)
        {
            var start = WordStart(text, caret);
            var choices = text.AsSpan(0, start).IsWhiteSpace()
                ? Verb.All.Select(verb => (verb.Name, $"{verb.Usage}\n{verb.Summary}"))
                : (LineParser.VerbOf(Encoding.UTF8.GetBytes(text))?.Flags ?? []).Select(flag => (flag.Name, flag.Summary));
            return choices.Where(choice => choice.Name.StartsWith(text[start..caret], StringComparison.OrdinalIgnoreCase));
        }
    }
}
