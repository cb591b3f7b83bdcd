namespace K2Fast.Storage;

/// <summary>The folder of an open store, which somebody may move or delete at any time.</summary>
internal interface IStoreFolder
{
    /// <summary>The path that it was opened by.</summary>
    string Location { get; }

    /// <summary>Null while <see cref="Location"/> leads to it, or else where it is now. Any thread may ask.</summary>
    /// <exception cref="StoreGoneException">The store is no longer in the folder.</exception>
    string? FindNewPath();
}

internal sealed class StoreGoneException(string folder)
    : IOException($"the store in {folder} has been deleted, or its files have been taken out of the folder");
