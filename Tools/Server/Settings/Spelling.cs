namespace K2Fast.Server;

internal static class Spelling
{
    /// <summary>Says that a name is not among the known ones, and suggests the nearest or else lists them all.</summary>
    public static string Unknown(string kind, string name, IReadOnlyList<string> known)
    {
        var typed = name.ToLowerInvariant();
        var nearest = known
            .Where(each => Math.Abs(each.Length - name.Length) <= SlipsAllowed(each))
            .Select(each => (Name: each, Slips: Slips(typed, each.ToLowerInvariant())))
            .Where(each => each.Slips <= SlipsAllowed(each.Name))
            .OrderBy(each => each.Slips)
            .FirstOrDefault().Name;
        var help = nearest is not null ? $"did you mean '{nearest}'?"
            : known.Count > 0 ? $"the {kind}s are {string.Join(", ", known)}"
            : "there are none";
        return $"there is no {kind} '{name}'; {help}";
    }

    private static int SlipsAllowed(string name) => (name.Length + 1) / 3;

    /// <summary>The fewest letters to add, drop, change or swap with their neighbour.</summary>
    private static int Slips(string typed, string meant)
    {
        var slips = new int[typed.Length + 1, meant.Length + 1];
        for (var i = 0; i <= typed.Length; i++)
        {
            for (var j = 0; j <= meant.Length; j++)
            {
                slips[i, j] = i == 0 || j == 0 ? i + j : Math.Min(
                    1 + Math.Min(slips[i - 1, j], slips[i, j - 1]), slips[i - 1, j - 1] + (typed[i - 1] == meant[j - 1] ? 0 : 1));
                if (i > 1 && j > 1 && typed[i - 1] == meant[j - 2] && typed[i - 2] == meant[j - 1])
                    slips[i, j] = Math.Min(slips[i, j], slips[i - 2, j - 2] + 1);
            }
        }

        return slips[typed.Length, meant.Length];
    }
}
