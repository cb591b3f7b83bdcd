namespace K2Fast.Storage;

/// <summary>Conditions on one object and changes to it, which take effect together or not at all. It copies its bytes.</summary>
internal readonly ref struct RadosChange()
{
    private const string GuardAttribute = "k2fast.guard";

    public nint Handle { get; } = RadosCalls.NewChange();

    public void RequireObject() => RadosCalls.RequireObject(Handle);

    /// <summary>Otherwise the change fails with <see cref="RadosCalls.GuardFailed"/>.</summary>
    public void RequireGuard(ReadOnlySpan<byte> text) =>
        RadosCalls.RequireAttribute(Handle, GuardAttribute, RadosCalls.IsEqual, text, text.Length);

    public void SetGuard(ReadOnlySpan<byte> text) => RadosCalls.SetAttribute(Handle, GuardAttribute, text, text.Length);

    public void Create(bool isExclusive) => RadosCalls.Create(Handle, isExclusive ? 1 : 0, category: 0);

    public void Write(long offset, ReadOnlySpan<byte> bytes) => RadosCalls.Write(Handle, bytes, bytes.Length, offset);

    public void Append(ReadOnlySpan<byte> bytes) => RadosCalls.Append(Handle, bytes, bytes.Length);

    public void SetLength(long length) => RadosCalls.SetLength(Handle, length);

    public void Remove() => RadosCalls.Remove(Handle);

    public void Dispose() => RadosCalls.ReleaseChange(Handle);
}
