using System.Runtime.InteropServices;
using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>A customer as a terminal names one: by number, or by the number of a last name.</summary>
internal readonly record struct CustomerChoice(int Warehouse, int District, int Number, bool IsByName)
{
    /// <summary>The entry of the index to look a name up in.</summary>
    public Bytes NamesakesKey(TpccDatabase database) => database[Warehouse].Namesakes(District, Number);

    /// <summary>The customer in the middle of that entry.</summary>
    public static int MiddleOf(Bytes? namesakes)
    {
        var customers = MemoryMarshal.Cast<byte, int>(namesakes.GetValueOrDefault().Span);
        return customers.IsEmpty
            ? throw new InvalidDataException("a last name is missing from the index of customers")
            : customers[(customers.Length - 1) / 2];
    }
}
