namespace K2Fast.Cli.Migration;

/// <summary>Another store, which is running, and which an import only reads.</summary>
internal interface ISourceStore : IDisposable
{
    /// <summary>About how many keys <see cref="ReadAsync"/> will give. Null if there is no telling.</summary>
    long? ExpectedKeys { get; }

    /// <summary>The revision that every key is read at. Null if the store has no snapshots.</summary>
    long? Revision => null;

    /// <summary>The databases that have keys and are not read, with how many each has.</summary>
    IReadOnlyList<(int Number, long Keys)> OtherDatabases => [];

    /// <summary>Gives every key of the range, or throws. It holds only a page at a time.</summary>
    IAsyncEnumerable<SourceKey> ReadAsync(CancellationToken cancellation);
}
