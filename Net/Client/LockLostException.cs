namespace K2Fast.Client;

/// <summary>A transaction required a lock that was not held at its timestamp. It has committed nothing.</summary>
/// <param name="message">Names the lock.</param>
public sealed class LockLostException(string message) : Exception(message);
