using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>A key's latest state, and who left it so. A deleted key has no value, and one never written has no writer.</summary>
/// <param name="Amount">If the writer only incremented the key, by how much in all.</param>
internal readonly record struct Cell(string? Value, Attempt? Writer, long? Amount = null, long ExpiresAt = Expiry.NoTime)
{
    public static Cell Unwritten => new(null, null);

    /// <summary>What is left of it at that time, if nobody writes the key until then.</summary>
    public Cell At(Timestamp time) => time.Nanoseconds < ExpiresAt ? this : new Cell(null, Writer);

    /// <summary>What an increment makes of it. The expiry time stays.</summary>
    public Cell Plus(long amount, Attempt writer) => new(Numbers.Increment(Value, amount), writer, amount, ExpiresAt);

    /// <param name="expiresAt">Null if the read did not ask for it.</param>
    public bool Shows(string? value, long? expiresAt) => Value == value && (expiresAt ?? ExpiresAt) == ExpiresAt;

    public override string ToString() => Step.Show(Value, ExpiresAt) + (Writer is null ? "" : $", left by {Writer}");
}
