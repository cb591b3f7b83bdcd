namespace K2Fast.Clock;

/// <summary>A rule that turns oracles' replies into timestamps. It sees only replies that have passed the cross-check.</summary>
internal abstract class Issuer
{
    /// <summary>How many requests it needs on their way, besides the regular refresh.</summary>
    public int Wanted { get; protected set; }

    /// <summary>How much longer than the interval demands a commit waits.</summary>
    public virtual long ExtraWait => 0;

    /// <summary>Whether it can go on from the interval alone, with no oracle left.</summary>
    public virtual bool CanCoast => false;

    public virtual ClockTrouble Trouble => ClockTrouble.None;

    /// <summary>Notes that a transaction will soon ask for a timestamp.</summary>
    public virtual void OnAsked()
    {
    }

    /// <summary>Notes that a transaction that was expected has been refused a timestamp.</summary>
    public virtual void OnRefused()
    {
    }

    /// <summary>The replies so far are no longer to be trusted.</summary>
    public virtual void Forget()
    {
    }

    /// <param name="isBusy">Whether timestamps have been asked for lately.</param>
    public abstract void OnReply(in Bounds reply, bool isBusy);

    /// <summary>
    /// Gives nanoseconds above <paramref name="last"/>, and not below true time at <paramref name="askedAt"/>. False if it needs
    /// a reply first.
    /// </summary>
    public abstract bool TryIssue(in Bounds interval, long askedAt, long last, out long time);

    /// <summary>How long after its issue a timestamp is known to have passed.</summary>
    public abstract long CommitWait(long width);
}
