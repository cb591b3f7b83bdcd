using System.Globalization;
using K2Fast.Client;

namespace K2Fast.Simulator;

/// <summary>A batch, both for the client and as the checker's steps.</summary>
internal sealed record BatchScript(List<Condition> Conditions, List<Step> Then, List<Step> Else)
{
    /// <summary>What it does, for as long as nobody has seen its results.</summary>
    public Step.Choice Unseen => new(Conditions, null, Then.FindAll(IsWrite), Else.FindAll(IsWrite));

    public Batch ToBatch()
    {
        var batch = new Batch();
        Conditions.ForEach(condition => Append(batch, condition));
        Then.ForEach(step => Append(batch, step));
        if (Else.Count > 0)
            batch.Else();
        Else.ForEach(step => Append(batch, step));
        return batch;
    }

    public Step Seen(BatchResult result)
    {
        var branch = result.Succeeded ? Then : Else;
        if (result.Count != branch.Count(step => step is Step.Get or Step.Add or Step.Expire))
            throw new Violation($"a batch has {result.Count} results for [{string.Join("; ", branch)}]");

        var next = 0;
        var steps = branch.ConvertAll(step => step switch
        {
            Step.Get { ExpiresAt: null } get => get with { Value = result[next++]?.ToString() },
            Step.Get get => get with { ExpiresAt = result.ExpiryTimeAt(next), Value = result[next++]?.ToString() },
            Step.Expire expire => expire with { Found = result[next++] is not null },
            Step.Add add => add with { Sum = long.Parse(result[next++].GetValueOrDefault().Span, CultureInfo.InvariantCulture) },
            _ => step,
        });

        // The other branch's writes are kept, since an earlier copy of the batch may have made them, and then been lost.
        return result.Succeeded ? Unseen with { Held = true, Then = steps } : Unseen with { Held = false, Else = steps };
    }

    private static bool IsWrite(Step step) => step is not Step.Get;

    private static Batch Append(Batch batch, Condition condition) => condition switch
    {
        { Value: null, IsEqual: true } => batch.IfAbsent(condition.Key),
        { Value: null } => batch.IfPresent(condition.Key),
        { IsEqual: true } => batch.IfEqual(condition.Key, condition.Value),
        _ => batch.IfNotEqual(condition.Key, condition.Value),
    };

    private static Batch Append(Batch batch, Step step) => step switch
    {
        Step.Get get => get.ExpiresAt is null ? batch.Get(get.Key) : batch.GetWithExpiry(get.Key),
        Step.Put put => batch.Put(put.Key, put.Value, put.Expiry),
        Step.Expire expire => batch.Expire(expire.Key, Habits.SpanOf(expire.Expiry)),
        Step.Delete delete => batch.Delete(delete.Key),
        Step.Add add => batch.Add(add.Key, add.Amount, add.Min, add.Max),
        Step.Increment increment => batch.Increment(increment.Key, increment.Amount),
        _ => throw new ArgumentException($"a batch cannot {step}", nameof(step)),
    };
}
