namespace K2Fast.Protocol;

/// <summary>The sizes that both ends of a connection hold each other to.</summary>
internal static class Limits
{
    public const int KeyBytes = 8 * 1024;

    /// <summary>One more than a key, so that a range can begin just after the longest key.</summary>
    public const int BoundBytes = KeyBytes + 1;

    public const int ValueBytes = 1024 * 1024;

    /// <summary>The most that a server's settings can let one transaction write.</summary>
    public const int TransactionBytes = 512 * 1024 * 1024;

    /// <summary>The body of one frame, in either direction. It bounds a batch and its results.</summary>
    public const int FrameBytes = 8 * 1024 * 1024;

    /// <summary>The results of one request: what a frame has room for after a reply's header.</summary>
    public const int ResultBytes = FrameBytes - ReplyHeader.Bytes;

    /// <summary>Operations in one request. A transaction with more sends them in several steps.</summary>
    public const int OperationsPerRequest = 10_000;

    /// <summary>Open transactions and unanswered requests on one connection. Past it, requests get <c>overloaded</c>.</summary>
    public const int TransactionsPerConnection = 16_384;

    /// <summary>Waits and feeds that are open on one connection. Past it, they get <c>overloaded</c>.</summary>
    public const int WatchesPerConnection = 16_384;

    /// <summary>
    /// A scan may fetch a value of the largest size from every shard at once, and its coordinator must hold them all.
    /// </summary>
    public const int Shards = 256;

    /// <summary>
    /// The ranges that a retry reserves, as operations. Every shard gets a copy, and checks each read against them.
    /// </summary>
    public const int ReservedRangeBytes = 256 * 1024;

    /// <summary>A client with an open transaction says something at least this often, to show that it is alive.</summary>
    public const long PingInterval = Duration.Second;
}
