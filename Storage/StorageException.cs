namespace K2Fast.Storage;

/// <summary>The data cannot be opened or written. The message is for the operator, and names the file.</summary>
internal sealed class StorageException(string message, Exception? cause = null) : Exception(message, cause);
