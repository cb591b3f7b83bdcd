using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;

namespace K2Fast;

/// <summary>
/// Assertions. One that fails shows a bug, and never bad input. A cheap check is a plain <see cref="Require"/>. A costly one goes
/// under <c>if (Invariant.IsParanoid)</c>, so that only tests and the simulator pay for it.
/// </summary>
internal static class Invariant
{
    /// <summary>The <see cref="AppContext"/> switch for costly checks. Set it before any engine runs.</summary>
    public const string ParanoidSwitch = "K2Fast.ParanoidChecks";

    /// <summary>
    /// Whether costly checks run. The JIT takes it for a constant and drops them. Precompiled code tests it, but only until it
    /// has run often enough to be compiled again.
    /// </summary>
    public static readonly bool IsParanoid = AppContext.TryGetSwitch(ParanoidSwitch, out var isOn) && isOn;

    /// <summary>Checked in every build: a node that has lost track of its state must stop, not write.</summary>
    public static void Require([DoesNotReturnIf(false)] bool holds, string otherwise)
    {
        if (!holds)
            Fail(otherwise);
    }

    [DoesNotReturn]
    private static void Fail(string what) => throw new UnreachableException(what);
}
