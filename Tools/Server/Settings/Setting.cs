namespace K2Fast.Server;

/// <summary>One setting by name, read the same way from a flag and from a file.</summary>
/// <param name="Apply">Throws a <see cref="FormatException"/> that says what was expected.</param>
internal record Setting<T>(string Name, Func<T, string, T> Apply)
{
    /// <summary>In a file, a relative path starts from that file's folder.</summary>
    public bool IsPath { get; init; }

    /// <summary>In a file it must be in quotes, because a number or <c>true</c> would not mean what it seems to.</summary>
    public bool IsText { get; init; }

    /// <summary>A bad value is not repeated in the message, since a secret may have been put there by mistake.</summary>
    public bool IsSensitive { get; init; }

    /// <summary>Null unless a file may give several values.</summary>
    public Func<T, string[], T>? ApplyList { get; init; }
}

internal static class Setting
{
    public static Setting<T> OfPath<T>(string name, Func<T, string, T> apply) =>
        new(name, (settings, text) => apply(settings, SettingText.Folder(text))) { IsPath = true };

    public static Setting<T> OfList<T>(string name, Func<T, string[], T> apply) =>
        new(name, (settings, text) => apply(settings, [text])) { ApplyList = apply, IsText = true };
}
