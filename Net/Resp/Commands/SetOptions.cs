namespace K2Fast.Resp;

[Flags]
internal enum SetFlags
{
    None = 0,
    IfAbsent = 1 << 0,
    IfPresent = 1 << 1,
    IfEqual = 1 << 2,
    IfNotEqual = 1 << 3,
    IfDigestEqual = 1 << 4,
    IfDigestNotEqual = 1 << 5,
    Get = 1 << 6,
    Seconds = 1 << 7,
    Milliseconds = 1 << 8,
    UnixSeconds = 1 << 9,
    UnixMilliseconds = 1 << 10,
    KeepExpiry = 1 << 11,
    Persist = 1 << 12,

    Presence = IfAbsent | IfPresent,
    Equality = IfEqual | IfDigestEqual,
    Inequality = IfNotEqual | IfDigestNotEqual,
    Comparison = Equality | Inequality,
    Time = Seconds | Milliseconds | UnixSeconds | UnixMilliseconds,

    OfSet = Presence | Comparison | Get | Time | KeepExpiry,
    OfMultiSet = Presence | Time | KeepExpiry,
    OfGet = Time | Persist,
}

/// <summary>The options of <c>SET</c>, some of which <c>MSETEX</c>, <c>GETEX</c> and <c>DELEX</c> have too.</summary>
internal ref struct SetOptions
{
    private const SetFlags Expiry = SetFlags.Time | SetFlags.KeepExpiry | SetFlags.Persist;

    /// <summary>Each with those that must not come before it. An option may be repeated.</summary>
    private static readonly (byte[] Word, SetFlags Flag, SetFlags Excludes)[] Words =
    [
        ([.. "ex"u8], SetFlags.Seconds, Expiry),
        ([.. "px"u8], SetFlags.Milliseconds, Expiry),
        ([.. "nx"u8], SetFlags.IfAbsent, SetFlags.Presence),
        ([.. "xx"u8], SetFlags.IfPresent, SetFlags.Presence),
        ([.. "get"u8], SetFlags.Get, SetFlags.None),
        ([.. "exat"u8], SetFlags.UnixSeconds, Expiry),
        ([.. "pxat"u8], SetFlags.UnixMilliseconds, Expiry),
        ([.. "keepttl"u8], SetFlags.KeepExpiry, Expiry),
        ([.. "persist"u8], SetFlags.Persist, Expiry),
        ([.. "ifeq"u8], SetFlags.IfEqual, SetFlags.Presence | SetFlags.Comparison),
        ([.. "ifne"u8], SetFlags.IfNotEqual, SetFlags.Presence | SetFlags.Comparison),
        ([.. "ifdeq"u8], SetFlags.IfDigestEqual, SetFlags.Presence | SetFlags.Comparison),
        ([.. "ifdne"u8], SetFlags.IfDigestNotEqual, SetFlags.Presence | SetFlags.Comparison),
    ];

    private SetFlags _flags;

    /// <summary>The argument of the option that gives a time.</summary>
    public ReadOnlySpan<byte> Time { get; private set; }

    /// <summary>The argument of the comparison.</summary>
    public ReadOnlySpan<byte> Comparand { get; private set; }

    /// <summary>Whether the write, and the reply, do not depend on what the key holds.</summary>
    public readonly bool IsBlind => _flags is SetFlags.None or SetFlags.Seconds or SetFlags.Milliseconds;

    public readonly TimeForm Form => new(
        Has(SetFlags.Seconds | SetFlags.UnixSeconds) ? TimeForm.Seconds.Unit : TimeForm.Milliseconds.Unit,
        IsAbsolute: Has(SetFlags.UnixSeconds | SetFlags.UnixMilliseconds));

    /// <summary>Whether a <c>SET</c> need not read its key.</summary>
    /// <param name="arguments">Those after the key.</param>
    public static bool AreBlind(Arguments arguments)
    {
        arguments.Next();
        return TryParse(arguments, SetFlags.OfSet, out var options) && options.IsBlind;
    }

    public static bool TryParse(Arguments arguments, SetFlags allowed, out SetOptions options)
    {
        options = default;
        while (arguments.Count > 0)
        {
            var (flag, excludes) = TakeWord(ref arguments);
            var hasArgument = (flag & (SetFlags.Time | SetFlags.Comparison)) != 0;
            if ((flag & allowed) == 0 || options.Has(excludes & ~flag) || (hasArgument && arguments.Count == 0))
                return false;

            options._flags |= flag;
            if ((flag & SetFlags.Time) != 0)
                options.Time = arguments.Next();
            else if (hasArgument)
                options.Comparand = arguments.Next();
        }

        return true;
    }

    /// <summary>Whether it has any of these.</summary>
    public readonly bool Has(SetFlags flags) => (_flags & flags) != 0;

    private static (SetFlags Flag, SetFlags Excludes) TakeWord(ref Arguments arguments)
    {
        foreach (var (word, flag, excludes) in Words)
        {
            if (arguments.TryTake(word))
                return (flag, excludes);
        }

        return default;
    }
}
