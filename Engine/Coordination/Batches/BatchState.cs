namespace K2Fast.Engine;

/// <summary>The part of a <see cref="Transaction"/> that only a batch uses.</summary>
internal struct BatchState
{
    /// <summary>Where the request ends in <see cref="Transaction.Operations"/>. The puts for its adds follow it.</summary>
    public int RequestBytes;

    /// <summary>How many of its attempts have ended in a conflict.</summary>
    public int Conflicts;

    /// <summary>Where in the request the add lies that could not be done, if there is one.</summary>
    public int? FailedAdd;

    public bool IsElseTaken;
}
