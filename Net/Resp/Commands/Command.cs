using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>Applies a command to keys that have been read, and writes its reply.</summary>
internal delegate void ApplyHandler(Arguments arguments, Overlay keys, ReplyWriter reply);

/// <summary>Says what the engine is to be asked for a command, or writes its error.</summary>
internal delegate void QueryHandler(Arguments arguments, RangeQuery query, ReplyWriter reply);

/// <summary>Deals with a command as soon as it is parsed. It may leave the reply to a job, or to the run.</summary>
internal delegate void AnswerHandler(RespSession session, Arguments arguments, ReplyWriter reply);

[Flags]
internal enum Access : byte
{
    None = 0,
    Read = 1,
    Write = 2,
    Update = Read | Write,
}

/// <summary>Which of a command's arguments are keys.</summary>
internal enum KeyPattern
{
    None,
    First,
    FirstTwo,

    /// <summary>Two keys, of which the first is only read.</summary>
    SourceAndTarget,

    All,

    /// <summary>Keys and values in turn.</summary>
    Pairs,

    /// <summary>A number, and then so many keys and values in turn.</summary>
    CountedPairs,

    /// <summary>The first two are no keys, but the bounds of a range.</summary>
    Range,
}

/// <summary>What becomes of a command between <c>MULTI</c> and <c>EXEC</c>.</summary>
internal enum InMulti
{
    Queued,
    RunsAtOnce,
    Refused,
}

/// <summary>One row of the <see cref="CommandTable"/>.</summary>
/// <param name="arity">As in Redis: the words that it has with its name or, if negative, the fewest that it may have.</param>
internal sealed class Command(string name, int arity, KeyPattern keys = KeyPattern.None, Access access = Access.None)
{
    /// <summary>Its place in the table.</summary>
    public short Number { get; set; }

    /// <summary>In lower case.</summary>
    public string Name => name;

    public int Arity => arity;

    public KeyPattern Keys => keys;

    public bool HasKeys => keys is not (KeyPattern.None or KeyPattern.Range);

    public Access Access => access;

    public bool MayWrite => (access & Access.Write) != 0;

    public ApplyHandler? Apply { get; init; }

    public QueryHandler? Query { get; init; }

    public AnswerHandler? Answer { get; init; }

    public BatchForm BatchForm { get; init; }

    /// <summary>For a command of Redis that is left out: the error that says so.</summary>
    public string? Refusal { get; init; }

    /// <summary>It starts when all before it have been answered, and nothing starts until it has been.</summary>
    public bool IsAlone { get; init; }

    public InMulti InMulti { get; init; }

    public bool IsQueued => InMulti == InMulti.Queued;

    public bool NeedsNoToken { get; init; }

    public bool Takes(int words) => arity < 0 ? words >= -arity : words == arity;
}

/// <summary>Walks the keys among a command's arguments.</summary>
internal ref struct KeyList
{
    private Arguments _rest;
    private bool _isPastFirst;

    public KeyList(Arguments arguments)
    {
        _rest = arguments;
        Left = arguments.Command.Keys switch
        {
            KeyPattern.First => 1,
            KeyPattern.FirstTwo or KeyPattern.SourceAndTarget => 2,
            KeyPattern.All => _rest.Count,
            KeyPattern.Pairs => _rest.Count / 2,
            KeyPattern.CountedPairs when Counter.TryParseCanonical(_rest.Next(), out var pairs) && pairs <= _rest.Count / 2 =>
                (int)Math.Max(pairs, 0),
            _ => 0,
        };
    }

    /// <summary>How many keys come after the current one.</summary>
    public int Left { get; private set; }

    public ReadOnlySpan<byte> Current { get; private set; }

    /// <summary>What the command may do with the current key.</summary>
    public readonly Access Access => _rest.Command switch
    {
        { Keys: KeyPattern.SourceAndTarget } when Left == 1 => Access.Read,
        { BatchForm: BatchForm.Set } when SetOptions.AreBlind(_rest) => Access.Write,
        var command => command.Access,
    };

    public readonly KeyList GetEnumerator() => this;

    public bool MoveNext()
    {
        if (Left == 0)
            return false;
        if (_isPastFirst && _rest.Command.Keys is KeyPattern.Pairs or KeyPattern.CountedPairs)
            _rest.Next();
        Current = _rest.Next();
        (Left, _isPastFirst) = (Left - 1, true);
        return true;
    }
}
