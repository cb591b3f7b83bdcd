namespace K2Fast.Engine;

internal interface ICommitListener
{
    /// <summary>A write has become a version, which may still be provisional.</summary>
    void OnCommitted(ReadOnlySpan<byte> key, EntryView version);
}
