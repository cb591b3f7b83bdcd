using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;

namespace K2Fast.Engine;

internal static class Invariant
{
    /// <summary>Checked in every build: a node that has lost track of its state must stop, not write.</summary>
    public static void Require([DoesNotReturnIf(false)] bool holds, string otherwise)
    {
        if (!holds)
            Fail(otherwise);
    }

    [DoesNotReturn]
    private static void Fail(string what) => throw new UnreachableException(what);
}
