using CsCheck;

namespace K2Fast.Tests.Support;

internal static class Properties
{
    /// <summary>Checks the same cases on every run. CsCheck's own seed fixes only the first, so each case is given one.</summary>
    public static void ForAll<T>(Gen<T> cases, Action<T> check, int count = 1000)
    {
        for (var number = 1; number <= count; number++)
            cases.Sample(check, seed: new PCG(stream: 1, seed: (ulong)number).ToString(), iter: 1, threads: 1);
    }
}
