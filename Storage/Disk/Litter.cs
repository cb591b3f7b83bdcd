namespace K2Fast.Storage;

/// <summary>What desktops, file systems and other tools leave in a folder that its owner would call empty.</summary>
internal static class Litter
{
    private static readonly string[] Names =
    [
        "lost+found", ".snapshot", ".snapshots", ".zfs", "@eaDir", "#recycle",
        ".DS_Store", ".localized", ".fseventsd", ".Spotlight-V100", ".TemporaryItems", ".directory",
        "Thumbs.db", "desktop.ini", "System Volume Information", "$RECYCLE.BIN",
        ".keep", ".gitkeep", ".gitignore", ".nobackup", "CACHEDIR.TAG",
    ];

    private static readonly string[] Prefixes = ["._", ".nfs", ".Trash"];

    public static bool Includes(string name) =>
        Names.Contains(name) || Prefixes.Any(prefix => name.StartsWith(prefix, StringComparison.Ordinal));
}
