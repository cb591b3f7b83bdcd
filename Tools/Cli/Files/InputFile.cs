namespace K2Fast.Cli.Files;

/// <summary>
/// Opens a file that will be read twice: once to check it, and once to load it. The path <c>-</c> is standard input.
/// </summary>
internal static class InputFile
{
    public static string NameOf(string path) => path == "-" ? "standard input" : path;

    public static async Task<Stream> OpenAsync(string path, CancellationToken cancellation)
    {
        if (Directory.Exists(path))
            throw new CommandException(ErrorCode.Invalid, $"{path} is a folder, not a file");
        if (path != "-" && !File.Exists(path))
            throw new CommandException(ErrorCode.Invalid, $"there is no file {path}");

        var input = path == "-" ? Console.OpenStandardInput() : File.OpenRead(path);
        if (input.CanSeek)
            return input;

        // A pipe can be read only once, so it goes through a temporary file, which only its owner can read.
        var copy = new FileStream(Path.GetTempFileName(), FileMode.Open, FileAccess.ReadWrite, FileShare.Delete);
        try
        {
            File.Delete(copy.Name);

            // A read from a pipe cannot be cancelled, only left behind.
            await input.CopyToAsync(copy, cancellation).WaitAsync(cancellation);
            copy.Position = 0;
            return copy;
        }
        catch
        {
            await copy.DisposeAsync();
            throw;
        }
    }
}
