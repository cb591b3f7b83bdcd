using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Workloads.Tpcc;

/// <summary>A year-to-date total, in cents. It is decimal text under a key of its own, so that it can be incremented.</summary>
internal static class Total
{
    public static Bytes Of(long cents) => Counter.Format(cents, stackalloc byte[Counter.LongestText]).ToArray();

    /// <exception cref="InvalidDataException">It is absent, or no number.</exception>
    public static long Read(Bytes? value) => Counter.TryParse(value.GetValueOrDefault().Span, out var cents)
        ? cents
        : throw new InvalidDataException("a year-to-date total is missing or damaged");
}
