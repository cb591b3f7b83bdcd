namespace K2Fast.Resp;

/// <summary><c>LCS</c>: the longest common subsequence of two values. Of several, it picks the one that Redis does.</summary>
internal static class CommonSubsequence
{
    /// <summary>The table takes time and memory for each pair of bytes, and holds up its loop meanwhile.</summary>
    private const int MostPairs = 4 * 1024 * 1024;

    public static void Apply(Arguments arguments, Overlay keys, ReplyWriter reply)
    {
        var first = keys[arguments.Next()].Value;
        var second = keys[arguments.Next()].Value;
        bool wantsLength = false, wantsMatches = false, wantsMatchLengths = false;
        long shortestMatch = 0;
        while (arguments.Count > 0)
        {
            if (arguments.TryTake("len"u8))
                wantsLength = true;
            else if (arguments.TryTake("idx"u8))
                wantsMatches = true;
            else if (arguments.TryTake("withmatchlen"u8))
                wantsMatchLengths = true;
            else if (!arguments.TryTakeInteger("minmatchlen"u8, reply, out shortestMatch))
                return;
        }

        if (wantsLength && wantsMatches)
            reply.Error("ERR If you want both the length and indexes, please just use IDX."u8);
        else if ((first.Length + 1L) * (second.Length + 1L) > MostPairs)
            reply.Error("TOO_LARGE the lengths of the two values multiply to more than 4 million"u8);
        else if (wantsMatches)
            WriteMatches(Find(first, second), shortestMatch, wantsMatchLengths, reply);
        else if (wantsLength)
            reply.Integer(Find(first, second).Sum(match => match.Length));
        else
            WriteSubsequence(Find(first, second), first, reply);
    }

    /// <summary>The stretches that the subsequence has in one piece in both values, from the last to the first.</summary>
    private static List<Match> Find(ReadOnlySpan<byte> first, ReadOnlySpan<byte> second)
    {
        // The length of the longest for each pair of prefixes. The limit keeps the shorter value, and so these, below 2,048.
        var lengths = new ushort[first.Length + 1, second.Length + 1];
        for (var i = 0; i < first.Length; i++)
        {
            for (var j = 0; j < second.Length; j++)
            {
                lengths[i + 1, j + 1] =
                    first[i] == second[j] ? (ushort)(lengths[i, j] + 1) : Math.Max(lengths[i, j + 1], lengths[i + 1, j]);
            }
        }

        List<Match> matches = [];
        for (int i = first.Length, j = second.Length; i > 0 && j > 0;)
        {
            if (first[i - 1] != second[j - 1])
                (i, j) = lengths[i - 1, j] > lengths[i, j - 1] ? (i - 1, j) : (i, j - 1);
            else if (matches is [.., var last] && last.InFirst == i && last.InSecond == j)
                matches[^1] = new Match(--i, --j, last.Length + 1);
            else
                matches.Add(new Match(--i, --j, 1));
        }

        return matches;
    }

    private static void WriteSubsequence(List<Match> matches, ReadOnlySpan<byte> first, ReplyWriter reply)
    {
        List<byte> subsequence = [];
        foreach (var match in Enumerable.Reverse(matches))
            subsequence.AddRange(first.Slice(match.InFirst, match.Length));
        reply.Bulk([.. subsequence]);
    }

    private static void WriteMatches(List<Match> matches, long shortest, bool withLengths, ReplyWriter reply)
    {
        var shown = matches.FindAll(match => match.Length >= shortest);
        reply.Map(2);
        reply.Bulk("matches"u8);
        reply.Array(shown.Count);
        foreach (var match in shown)
        {
            reply.Array(withLengths ? 3 : 2);
            foreach (var start in (ReadOnlySpan<int>)[match.InFirst, match.InSecond])
            {
                reply.Array(2);
                reply.Integer(start);
                reply.Integer(start + match.Length - 1);
            }

            if (withLengths)
                reply.Integer(match.Length);
        }

        reply.Bulk("len"u8);
        reply.Integer(matches.Sum(match => match.Length));
    }

    private readonly record struct Match(int InFirst, int InSecond, int Length);
}
