using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Cli.Files;

/// <summary>A key and its value, on their way from a file to the store.</summary>
internal readonly record struct Row(byte[] Key, byte[] Value)
{
    /// <summary>Nanoseconds since 1970, or <see cref="Expiry.NoTime"/>.</summary>
    public long ExpiresAt { get; init; } = Expiry.NoTime;
}

internal delegate Task<IRowWriter> RowWriterMaker(Stream file, ReadTransaction snapshot, KeyRange range);

/// <summary>Puts rows into a file of some format.</summary>
internal interface IRowWriter
{
    void Write(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, long expiresAt);

    /// <summary>Called after the last row, and only if every row was written.</summary>
    void Finish();
}
