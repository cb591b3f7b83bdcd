namespace K2Fast.Client;

/// <summary>
/// Signed 64-bit numbers, kept as the decimal text that adds and increments work on. As for those, an absent key counts as 0.
/// </summary>
public static class K2Numbers
{
    /// <summary>Decodes a value, as from a scan or a feed.</summary>
    /// <exception cref="FormatException">It is not a signed 64-bit decimal.</exception>
    public static long ToNumber(this Bytes value) => Decode(key: null, value);

    /// <summary>Decodes a value, as from a batch. Null gives 0.</summary>
    /// <inheritdoc cref="ToNumber(Bytes)" path="/exception"/>
    public static long ToNumber(this Bytes? value) => Decode(key: null, value);

    /// <summary>Reads a key's number, or 0 if it is absent.</summary>
    /// <inheritdoc cref="ToNumber(Bytes)" path="/exception"/>
    public static async ValueTask<long> GetNumberAsync(
        this K2Client client, Bytes key, CancellationToken cancellationToken = default) =>
        Decode(key, await client.GetAsync(key, cancellationToken).ConfigureAwait(false));

    /// <inheritdoc cref="GetNumberAsync(K2Client, Bytes, CancellationToken)"/>
    public static async ValueTask<long> GetNumberAsync(
        this ReadTransaction transaction, Bytes key, CancellationToken cancellationToken = default) =>
        Decode(key, await transaction.GetAsync(key, cancellationToken).ConfigureAwait(false));

    /// <summary>Reads a key's number, or 0 if it is absent, and claims the key, so that writing it cannot conflict.</summary>
    /// <inheritdoc cref="ToNumber(Bytes)" path="/exception"/>
    public static async ValueTask<long> GetNumberForUpdateAsync(
        this Transaction transaction, Bytes key, CancellationToken cancellationToken = default) =>
        Decode(key, await transaction.GetForUpdateAsync(key, cancellationToken).ConfigureAwait(false));

    /// <summary>Sets a key to a number, and returns the commit's timestamp.</summary>
    public static ValueTask<Timestamp> PutNumberAsync(
        this K2Client client, Bytes key, long number, CancellationToken cancellationToken = default) =>
        client.PutAsync(key, Encode(number), cancellationToken);

    /// <summary>Sets a key to a number.</summary>
    public static void PutNumber(this Transaction transaction, Bytes key, long number) => transaction.Put(key, Encode(number));

    /// <inheritdoc cref="PutNumber(Transaction, Bytes, long)"/>
    public static Batch PutNumber(this Batch batch, Bytes key, long number) => batch.Put(key, Encode(number));

    private static Bytes Encode(long number) => Counter.Format(number, stackalloc byte[Counter.LongestText]).ToArray();

    private static long Decode(Bytes? key, Bytes? value)
    {
        long number = 0;
        if (value is not { } text || Counter.TryParse(text.Span, out number))
            return number;

        var whose = key is { } named ? $" of {KeyText.Quote(named.Span)}" : "";
        throw new FormatException($"the value{whose} is not a signed 64-bit decimal");
    }
}
