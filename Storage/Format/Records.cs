using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Records as the log and checkpoints hold them: each a 32-bit length, then its bytes.</summary>
internal static class Records
{
    public const int MaxBytes = 16 * 1024 * 1024;
    public const int PrefixBytes = sizeof(int);

    public static Span<byte> Append(NativeBuffer buffer, int length)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)length, (uint)MaxBytes, nameof(length));
        return Frame.Put(buffer.Extend(PrefixBytes + length), length);
    }

    /// <summary>Feeds a run of whole records to the sink, if any, or returns false at the first that is not whole.</summary>
    public static bool TryApply(ReadOnlySpan<byte> records, IRecordSink? sink)
    {
        while (!records.IsEmpty)
        {
            if (!Frame.TryTake(ref records, out int length) || (uint)length > (uint)records.Length)
                return false;
            sink?.Apply(records[..length]);
            records = records[length..];
        }

        return true;
    }
}
