using K2Fast.Client;

namespace K2Fast.Cli.Watch;

/// <summary>Shows what a change feed brings.</summary>
internal interface IChangeWriter
{
    /// <summary>Shows and flushes one transaction, a part of a snapshot or, if it has no changes, a mark of progress.</summary>
    void Write(FeedTransaction transaction);
}
