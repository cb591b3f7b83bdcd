using System.Buffers.Binary;
using System.Net;
using System.Runtime.InteropServices;
using System.Text;
using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>The keys of one warehouse: its prefix, a letter for the table, and the row's numbers, big-endian to sort.</summary>
internal sealed class WarehouseKeys(string prefix)
{
    private readonly byte[] _prefix = Encoding.UTF8.GetBytes(prefix);

    public KeyRange All => KeyRange.Prefix(_prefix);

    public Bytes Warehouse => Key('W');

    public Bytes WarehouseYtd => Key('Y');

    public Bytes Item(int item) => Key('I', item);

    public Bytes Stock(int item) => Key('S', item);

    public Bytes District(int district) => Key('D', district);

    public Bytes DistrictYtd(int district) => Key('T', district);

    public Bytes NextOrder(int district) => Key('X', district);

    public Bytes Customer(int district, int customer) => Key('C', district, customer);

    public Bytes Account(int district, int customer) => Key('A', district, customer);

    /// <summary>The table has no key of its own, so a payment is named by its customer and their count of payments.</summary>
    public Bytes History(CustomerId payer, int payment) => Key('H', payer.Warehouse, payer.District, payer.Number, payment);

    public Bytes Order(int district, int order) => Key('O', district, order);

    public KeyRange Orders(int district) => KeyRange.Prefix(Key('O', district));

    public Bytes NewOrder(int district, int order) => Key('N', district, order);

    public KeyRange NewOrders(int district) => KeyRange.Prefix(Key('N', district));

    public Bytes OrderLine(int district, int order, int line) => Key('L', district, order, line);

    public KeyRange OrderLines(int district) => KeyRange.Prefix(Key('L', district));

    /// <summary>An index: the customers who have a last name, in the order of their first names.</summary>
    public Bytes Namesakes(int district, int lastName) => Key('c', district, lastName);

    /// <summary>An index of orders by customer. An entry holds the order's count of lines.</summary>
    public Bytes CustomerOrder(int district, int customer, int order) => Key('o', district, customer, order);

    public KeyRange CustomerOrders(int district, int customer) => KeyRange.Prefix(Key('o', district, customer));

    /// <summary>An index: the lowest number among a district's new orders, so that one request finds those of all ten.</summary>
    public Bytes NextDelivery(int district) => Key('n', district);

    public static int LastNumberOf(Bytes key) => BinaryPrimitives.ReadInt32BigEndian(key.Span[^sizeof(int)..]);

    /// <summary>The letter of a key's table, and its numbers.</summary>
    public (char Table, int[] Numbers) Parse(Bytes key)
    {
        var numbers = MemoryMarshal.Cast<byte, int>(key.Span[(_prefix.Length + 1)..]).ToArray();
        return ((char)key.Span[_prefix.Length], Array.ConvertAll(numbers, IPAddress.NetworkToHostOrder));
    }

    private byte[] Key(char table, params ReadOnlySpan<int> numbers)
    {
        var key = new byte[_prefix.Length + 1 + (numbers.Length * sizeof(int))];
        _prefix.CopyTo(key, 0);
        key[_prefix.Length] = (byte)table;
        for (var i = 0; i < numbers.Length; i++)
            BinaryPrimitives.WriteInt32BigEndian(key.AsSpan(_prefix.Length + 1 + (i * sizeof(int))), numbers[i]);
        return key;
    }
}
