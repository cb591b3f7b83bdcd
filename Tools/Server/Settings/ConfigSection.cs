using System.Globalization;
using System.Text.RegularExpressions;
using Tomlyn.Syntax;

namespace K2Fast.Server;

/// <summary>The keys of one section of a <see cref="ConfigFile"/>, or those before its first.</summary>
internal sealed partial class ConfigSection(Place start, IEnumerable<KeyValueSyntax> entries)
{
    private readonly Dictionary<string, Place> _places = [];

    public Place Start => start;

    public static string NameOf(KeySyntax key) =>
        string.Join('.', key.DotKeys.Select(part => part.Key).Prepend(key.Key).Select(part => part switch
        {
            BareKeySyntax bare => bare.Key?.Text,
            _ => (part as StringValueSyntax)?.Value,
        }));

    /// <exception cref="NodeException">It names the file, and the line at fault.</exception>
    public T Apply<T>(T settings, IReadOnlyList<Setting<T>> known)
    {
        foreach (var entry in entries)
        {
            var place = Place.Of(entry.Key!, start.Path);
            var name = NameOf(entry.Key!);

            // A key may be spelt as its flag is.
            var setting = known.FirstOrDefault(each => each.Name == name.Replace('-', '_'))
                ?? throw place.Mistake(Spelling.Unknown("setting", name, [.. known.Select(each => each.Name)]));
            if (!_places.TryAdd(setting.Name, place))
                throw place.Mistake($"{name} is already set on line {_places[setting.Name].Line}");
            settings = Apply(entry.Value, setting, settings, place);
        }

        return settings;
    }

    /// <summary>After <see cref="Apply{T}(T, IReadOnlyList{Setting{T}})"/>, like the rest.</summary>
    public bool Has(string key) => _places.ContainsKey(key);

    /// <summary>The key's line, or the section's first if the key is not set.</summary>
    public Place PlaceOf(string key) => _places.GetValueOrDefault(key, start);

    /// <param name="what">The section, as a message calls it.</param>
    public void Require(string what, params string[] keys)
    {
        if (keys.FirstOrDefault(key => !Has(key)) is { } missing)
            throw start.Mistake($"{what} needs the setting '{missing}'");
    }

    private static T Apply<T>(ValueSyntax? value, Setting<T> setting, T settings, Place place)
    {
        string[] texts = value is ArraySyntax list && setting.ApplyList is not null
            ? [.. list.Items.Select(item => TextOf(item.Value, setting, place))]
            : [TextOf(value, setting, place)];
        try
        {
            if (setting.ApplyList is { } applyList)
                return applyList(settings, texts);

            // A service's working folder is rarely the one that the file's author had in mind.
            var folder = Path.GetDirectoryName(Path.GetFullPath(place.Path))!;
            return setting.Apply(settings, setting.IsPath ? Path.GetFullPath(SettingText.Folder(texts[0]), folder) : texts[0]);
        }
        catch (FormatException failure)
        {
            var shown = setting.IsSensitive ? "" : $" '{string.Join(',', texts)}'";
            throw place.Mistake($"bad value{shown} for {setting.Name}: {failure.Message}");
        }
    }

    private static string TextOf<T>(ValueSyntax? value, Setting<T> setting, Place place) => value switch
    {
        StringValueSyntax { Token.Text: { } written } when HighByteInDoubleQuotes().IsMatch(written) => throw place.Mistake(
            $@"bad value for {setting.Name}: in double quotes, \xNN is a character and not a byte; use single quotes"),
        StringValueSyntax text => text.Value ?? "",
        _ when setting.IsText => throw place.Mistake($"bad value for {setting.Name}: expected text in quotes"),
        IntegerValueSyntax number => number.Value.ToString(CultureInfo.InvariantCulture),
        BooleanValueSyntax choice => choice.Value ? "true" : "false",
        _ => throw place.Mistake($"bad value for {setting.Name}: expected text in quotes, a whole number, true or false"),
    };

    [GeneratedRegex("""^"([^\\]|\\.)*\\x[89a-fA-F]""")]
    private static partial Regex HighByteInDoubleQuotes();
}
