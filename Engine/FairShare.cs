namespace K2Fast.Engine;

/// <summary>
/// The rule for every table whose places clients share. A client may hold half as many as are still free, so each greedy one
/// leaves most of what it found. The last eighth is kept for clients that hold only a few.
/// </summary>
internal static class FairShare
{
    public static bool HasPlaceFor(int held, int used, int capacity) =>
        used < capacity && (held <= capacity / 4096 || 2L * held < capacity - (capacity / 8) - used);
}
