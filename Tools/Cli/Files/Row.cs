using K2Fast.Client;

namespace K2Fast.Cli.Files;

/// <summary>A key and its value, on their way from a file to the store.</summary>
internal readonly record struct Row(byte[] Key, byte[] Value);

internal delegate IRowWriter RowWriterMaker(Stream file, Timestamp snapshot, KeyRange range);

/// <summary>Puts rows into a file of some format.</summary>
internal interface IRowWriter
{
    void Write(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value);

    /// <summary>Called after the last row, and only if every row was written.</summary>
    void Finish();
}
