namespace K2Fast.Engine;

/// <summary>The part of a <see cref="Transaction"/> that only a batch uses.</summary>
internal struct BatchState
{
    /// <summary>Where the request ends in <see cref="Transaction.Operations"/>. The puts for its adds follow it.</summary>
    public int RequestBytes;

    /// <summary>How many of its attempts have ended in a conflict.</summary>
    public int Conflicts;

    /// <summary>It has conditions or adds, so its writes follow from what it reads.</summary>
    public bool DependsOnReads;

    public bool HasExpires;

    /// <summary>This attempt goes whole to the one shard that has all its keys.</summary>
    public bool IsOneStep;

    /// <summary>A shard would not evaluate it, so from now on its coordinator does.</summary>
    public bool WasDeclined;

    public bool IsElseTaken;
}
