using System.Globalization;
using K2Fast.Client;

namespace K2Fast.Simulator;

/// <summary>Draws a batch, both for the client and as the checker's steps.</summary>
internal sealed class BatchScript
{
    private readonly Dice _dice;
    private readonly Habits _habits;
    private readonly Attempt _attempt;
    private readonly string? _onlyKey;
    private readonly List<Condition> _conditions = [];
    private readonly List<Step> _then;
    private readonly List<Step> _else = [];

    /// <param name="onlyKey">If given, the batch only reads or only deletes that key.</param>
    public BatchScript(Dice dice, Habits habits, Attempt attempt, string? onlyKey)
    {
        (_dice, _habits, _attempt, _onlyKey) = (dice, habits, attempt, onlyKey);
        var isPlain = attempt.Kind is CallKind.BlindBatch or CallKind.ReplicaBatch or CallKind.AsOf || onlyKey is not null;
        for (var left = isPlain ? 0 : dice.Pick(0, 1, 1, 2); left > 0; left--)
            AddCondition();

        MoveKind[] moves = attempt.Kind switch
        {
            CallKind.ReadBatch or CallKind.ReplicaBatch or CallKind.AsOf => [MoveKind.Get],
            CallKind.BlindBatch when onlyKey is not null => [MoveKind.Delete],
            CallKind.BlindBatch => [MoveKind.Get, MoveKind.Put, MoveKind.Put, MoveKind.Delete],
            _ => [MoveKind.Get, MoveKind.Put, MoveKind.Delete, MoveKind.Add],
        };
        _then = AddBranch(moves);
        if (_conditions.Count > 0 && dice.OneIn(2))
        {
            Batch.Else();
            _else = AddBranch(moves);
        }
    }

    public Batch Batch { get; } = new();

    /// <summary>Whether it adds to a key that may hold something other than a number.</summary>
    public bool MayBeInvalid { get; private set; }

    /// <summary>What it does, for as long as nobody has seen its results.</summary>
    public Step Unseen => new Step.Choice(_conditions, null, _then.FindAll(IsWrite), _else.FindAll(IsWrite));

    public Step Seen(BatchResult result)
    {
        var branch = result.Succeeded ? _then : _else;
        if (result.Count != branch.Count(step => step is Step.Get or Step.Add))
            throw new Violation($"{_attempt} has {result.Count} results");

        var next = 0;
        var steps = branch.ConvertAll(step => step switch
        {
            Step.Get get => get with { Value = result[next++]?.ToString() },
            Step.Add add => add with { Sum = long.Parse(result[next++].GetValueOrDefault().Span, CultureInfo.InvariantCulture) },
            _ => step,
        });
        return new Step.Choice(_conditions, result.Succeeded, result.Succeeded ? steps : [], result.Succeeded ? [] : steps);
    }

    private static bool IsWrite(Step step) => step is not Step.Get;

    private void AddCondition()
    {
        var value = _dice.OneIn(3) ? _dice.Pick("", "1", "5") : null;
        var key = value is null ? _habits.KeyToRead(_dice) : Habits.Counter(_dice);
        var condition = new Condition(key, value, IsEqual: _dice.OneIn(2));
        _conditions.Add(condition);
        _ = condition switch
        {
            { Value: null, IsEqual: true } => Batch.IfAbsent(condition.Key),
            { Value: null } => Batch.IfPresent(condition.Key),
            { IsEqual: true } => Batch.IfEqual(condition.Key, condition.Value),
            _ => Batch.IfNotEqual(condition.Key, condition.Value),
        };
    }

    private List<Step> AddBranch(MoveKind[] moves)
    {
        var steps = new List<Step>();
        string? written = null;
        for (var left = _dice.Between(1, 4); left > 0; left--)
        {
            var move = _dice.Pick<MoveKind>(moves);
            var key = _onlyKey ?? KeyFor(move);
            steps.Add(Add(move, key));
            written ??= move == MoveKind.Get ? null : key;
        }

        // Where it can, the marker counts how often the batch was applied.
        if (written is not null)
        {
            _attempt.Marker ??= Habits.Marker(_attempt, _dice.OneIn(4) ? null : written);
            steps.Add(Add(moves.Contains(MoveKind.Add) ? MoveKind.Add : MoveKind.Put, _attempt.Marker));
        }

        return steps;
    }

    private string KeyFor(MoveKind move)
    {
        var key = move switch
        {
            MoveKind.Put => _habits.KeyToWrite(_dice),
            MoveKind.Delete => _habits.KeyToDelete(_dice),
            MoveKind.Add when !_dice.OneIn(30) => Habits.Counter(_dice),
            _ => _habits.KeyToRead(_dice),
        };
        MayBeInvalid |= move == MoveKind.Add && !key.Contains('c');
        return key;
    }

    private Step Add(MoveKind move, string key)
    {
        switch (move)
        {
            case MoveKind.Get:
                Batch.Get(key);
                return new Step.Get(key, null);
            case MoveKind.Put:
                var value = _habits.Value(_dice, _attempt);
                Batch.Put(key, value);
                return new Step.Put(key, value);
            case MoveKind.Delete:
                Batch.Delete(key);
                return new Step.Delete(key);
            default:
                var amount = _dice.Between(1, 5);
                Batch.Add(key, amount);
                return new Step.Add(key, amount, null);
        }
    }
}
