using System.Globalization;
using System.Text;
using Tomlyn.Parsing;
using Tomlyn.Syntax;

namespace K2Fast.Server;

/// <summary>Reads settings from a TOML file of plain keys.</summary>
internal static class ConfigFile
{
    private const int LongestFile = 1024 * 1024;

    /// <exception cref="NodeException">It names the file, and the line at fault.</exception>
    public static NodeSettings Read(string path)
    {
        // A service's working folder is rarely the one that the file's author had in mind.
        var data = Setting.Find("data")!;
        var besideTheFile = new Setting(data.Name, (node, text) => node with
        {
            DataPath = Path.GetFullPath(data.Apply(node, text).DataPath, Path.GetDirectoryName(Path.GetFullPath(path))!),
        });
        return Read(path, new NodeSettings(), [.. Setting.All.Select(setting => setting == data ? besideTheFile : setting)]);
    }

    /// <exception cref="NodeException">It names the file, and the line at fault.</exception>
    public static T Read<T>(string path, T settings, IReadOnlyList<Setting<T>> known)
    {
        var document = SyntaxParser.Parse(Decode(Load(path), path), path, validate: true);
        if (document.Diagnostics.FirstOrDefault(note => note.Kind == DiagnosticMessageKind.Error) is { } error)
            throw Mistake(path, error.Span.Start.Line, $"not valid TOML: {error.Message}");
        if (document.Tables.FirstOrDefault() is { } table)
            throw Mistake(path, table.Span.Start.Line, $"there are no sections: remove [{NameOf(table.Name!)}]");

        foreach (var entry in document.KeyValues)
            settings = Apply(entry, settings, known, path);
        return settings;
    }

    private static T Apply<T>(KeyValueSyntax entry, T settings, IReadOnlyList<Setting<T>> known, string path)
    {
        var line = entry.Key!.Span.Start.Line;
        var name = NameOf(entry.Key);
        var setting = known.FirstOrDefault(each => each.Name == name) ?? throw Mistake(
            path, line, $"there is no setting '{name}'; the settings are {string.Join(", ", known.Select(each => each.Name))}");

        var text = entry.Value switch
        {
            StringValueSyntax value => value.Value ?? "",
            IntegerValueSyntax value => value.Value.ToString(CultureInfo.InvariantCulture),
            BooleanValueSyntax value => value.Value ? "true" : "false",
            ArraySyntax list when name == "oracle" && list.Items.All(item => item.Value is StringValueSyntax) =>
                string.Join(',', list.Items.Select(item => ((StringValueSyntax)item.Value!).Value)),
            _ => throw Mistake(path, line, $"bad value for {name}: expected text in quotes, a whole number, true or false"),
        };

        try
        {
            return setting.Apply(settings, text);
        }
        catch (FormatException failure)
        {
            throw Mistake(path, line, $"bad value '{text}' for {name}: {failure.Message}");
        }
    }

    private static string NameOf(KeySyntax key) =>
        string.Join('.', key.DotKeys.Select(part => part.Key).Prepend(key.Key).Select(part => part switch
        {
            BareKeySyntax bare => bare.Key?.Text,
            _ => (part as StringValueSyntax)?.Value,
        }));

    private static byte[] Load(string path)
    {
        try
        {
            if (Directory.Exists(path))
                throw new IOException("it is a folder");

            // Read with a bound and not by its length, since it may be a pipe.
            using var file = File.OpenRead(path);
            var bytes = new byte[LongestFile + 1];
            var length = file.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false);
            return length <= LongestFile ? bytes[..length] : throw new IOException("it is over 1 MiB");
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException or ArgumentException)
        {
            var cause = failure is FileNotFoundException or DirectoryNotFoundException ? "no such file" : failure.Message;
            throw new NodeException(ErrorCode.Invalid, $"cannot read the settings in '{path}': {cause}", failure);
        }
    }

    private static string Decode(byte[] bytes, string path)
    {
        // Without a byte-order mark, UTF-16 shows by the zero half of its first character, which is ASCII in any TOML file.
        var unmarked = bytes switch
        {
            [not 0, 0, ..] => Encoding.Unicode,
            [0, not 0, ..] => Encoding.BigEndianUnicode,
            _ => Encoding.UTF8,
        };
        using var reader = new StreamReader(new MemoryStream(bytes), unmarked, detectEncodingFromByteOrderMarks: true);
        var lines = reader.ReadToEnd().Replace("\r\n", "\n").Split('\n', '\r');

        // A legacy code page does no harm in a comment, but a guess at it could put the data in another folder.
        lines = [.. lines.Select(line => line.TrimStart().StartsWith('#') ? "" : line)];
        var garbled = Array.FindIndex(lines, line => line.Contains('\uFFFD'));
        return garbled < 0
            ? string.Join('\n', lines)
            : throw Mistake(path, garbled, "this is not Unicode text: save it as UTF-8");
    }

    private static NodeException Mistake(string path, int lineFromZero, string message) =>
        new(ErrorCode.Invalid, $"{path}, line {lineFromZero + 1}: {message}");
}
