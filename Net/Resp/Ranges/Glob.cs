namespace K2Fast.Resp;

/// <summary>Redis's patterns: <c>*</c>, <c>?</c>, classes such as <c>[^a-c]</c>, and a backslash to escape.</summary>
internal static class Glob
{
    /// <summary>It goes back only to the last star, so it takes no longer than the product of the two lengths.</summary>
    public static bool Matches(ReadOnlySpan<byte> pattern, ReadOnlySpan<byte> text)
    {
        int next = 0, afterStar = -1, starEnd = 0;
        for (var at = 0; at < text.Length;)
        {
            if (next < pattern.Length && pattern[next] == '*')
            {
                (afterStar, starEnd) = (++next, at);
                if (next == pattern.Length)
                    return true;
            }
            else if (next < pattern.Length && MatchesByte(pattern, ref next, text[at]))
            {
                at++;
            }
            else if (afterStar >= 0)
            {
                (next, at) = (afterStar, ++starEnd);
            }
            else
            {
                return false;
            }
        }

        return !pattern[next..].ContainsAnyExcept((byte)'*');
    }

    /// <summary>Writes the bytes that every match begins with, and returns the part of the space that they took.</summary>
    public static Span<byte> PrefixOf(ReadOnlySpan<byte> pattern, Span<byte> space)
    {
        var length = 0;
        for (var next = 0; next < pattern.Length && !"*?["u8.Contains(pattern[next]); next++)
            space[length++] = pattern[IsEscape(pattern, next) ? ++next : next];
        return space[..length];
    }

    private static bool IsEscape(ReadOnlySpan<byte> pattern, int at) => pattern[at] == '\\' && at + 1 < pattern.Length;

    /// <summary>Moves past one element of the pattern.</summary>
    private static bool MatchesByte(ReadOnlySpan<byte> pattern, ref int next, byte value)
    {
        var isEscaped = IsEscape(pattern, next);
        next += isEscaped ? 2 : 1;
        return pattern[next - 1] switch
        {
            (byte)'?' when !isEscaped => true,
            (byte)'[' when !isEscaped => MatchesClass(pattern, ref next, value),
            var literal => literal == value,
        };
    }

    /// <summary>A class that is not closed ends with the pattern.</summary>
    private static bool MatchesClass(ReadOnlySpan<byte> pattern, ref int next, byte value)
    {
        var isNegated = next < pattern.Length && pattern[next] == '^';
        var isIn = false;
        for (next += isNegated ? 1 : 0; next < pattern.Length && pattern[next] != ']'; next++)
        {
            if (IsEscape(pattern, next))
            {
                isIn |= pattern[++next] == value;
            }
            else if (pattern[next..] is [var first, (byte)'-', var last, ..])
            {
                isIn |= value >= Math.Min(first, last) && value <= Math.Max(first, last);
                next += 2;
            }
            else
            {
                isIn |= pattern[next] == value;
            }
        }

        next = Math.Min(next + 1, pattern.Length);
        return isIn != isNegated;
    }
}
