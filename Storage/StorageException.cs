namespace K2Fast.Storage;

/// <summary>The data cannot be opened or written. The message is for the operator, and names the file.</summary>
internal class StorageException(string message, Exception? cause = null) : Exception(message, cause)
{
    public static StorageException Explain(string what, IOException cause) => cause is FencedWriteException
        ? new FencedException($"{what}: {cause.Message}", cause)
        : new StorageException($"{what}: {cause.Message}", cause);
}

/// <summary>A later owner has taken the shard's log, so this one may write no more.</summary>
internal sealed class FencedException(string message, Exception? cause = null) : StorageException(message, cause);
