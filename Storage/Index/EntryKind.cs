namespace K2Fast.Storage;

/// <summary>What an entry in a write stream stands for.</summary>
internal enum EntryKind : byte
{
    /// <summary>A committed write.</summary>
    Version,

    /// <summary>A write whose transaction's outcome is not yet known here.</summary>
    Intent,

    /// <summary>An intent with no value yet, left by a read for update.</summary>
    Claim,

    /// <summary>A retry's hold on the key, from before it has a timestamp.</summary>
    Reservation,
}
