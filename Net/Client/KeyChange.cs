namespace K2Fast.Client;

/// <summary>What became of one key.</summary>
/// <remarks>The key and the value are slices of a whole page of the feed, so copy those that you keep for long.</remarks>
public readonly struct KeyChange
{
    private readonly Results _page;
    private readonly int _index;

    internal KeyChange(Results page, int index) => (_page, _index) = (page, index);

    /// <summary>The key.</summary>
    public Bytes Key => _page.KeyAt(_index);

    /// <summary>Its new value, which after an increment is the sum. Null if it was deleted or has expired.</summary>
    public Bytes? Value => _page.ValueAt(_index);

    /// <summary>When the new value will expire, or null if it never does.</summary>
    public DateTimeOffset? ExpiresAt =>
        ExpiryTime == Expiry.NoTime ? null : DateTimeOffset.UnixEpoch.AddTicks(ExpiryTime / TimeSpan.NanosecondsPerTick);

    /// <summary>Whether the key is gone because it has expired.</summary>
    public bool IsExpiry => _page.KindAt(_index) == OperationKind.Expired;

    /// <inheritdoc cref="Results.ExpiryTimeAt"/>
    internal long ExpiryTime => _page.ExpiryTimeAt(_index);
}
