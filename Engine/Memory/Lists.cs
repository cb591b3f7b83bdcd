using System.Runtime.InteropServices;

namespace K2Fast.Engine;

internal static class Lists
{
    private const int KeptCapacity = 4096;

    /// <summary>
    /// A list for a pooled record. Its items are allocated at once, so that they lie beside the record in memory.
    /// </summary>
    public static List<T> Small<T>() => new(capacity: 4);

    public static Span<T> AsSpan<T>(this List<T> list) => CollectionsMarshal.AsSpan(list);

    /// <summary>Empties a pooled record's list, without letting one huge transaction make the record large for ever.</summary>
    public static void Recycle<T>(this List<T> list)
    {
        list.Clear();
        if (list.Capacity > KeptCapacity)
            list.Capacity = 0;
    }
}
