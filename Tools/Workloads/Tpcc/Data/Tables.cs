using System.Runtime.InteropServices;

namespace K2Fast.Workloads.Tpcc;

// The numbers of each table, apart from those in its key. Money is in cents, a rate is in hundredths of a percent, and zero
// stands for a date or a carrier that is null. Each summary lists the text columns.
//
// Warehouses, districts and customers are split by column. These three rows never change, and what a transaction does change
// has a key of its own, so New-Order and Payment never wait for each other.

internal readonly record struct CustomerId(int Warehouse, int District, int Number);

/// <summary>Name, two streets, city, state and zip.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Warehouse(int Tax)
{
    public const int NameColumn = 0;
}

/// <summary>Name, two streets, city, state and zip.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct District(int Tax)
{
    public const int NameColumn = 0;
}

/// <summary>Credit, first, middle and last name, two streets, city, state, zip and phone.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Customer(long Since, long CreditLimit, int Discount)
{
    public const int CreditColumn = 0;
    public const int FirstNameColumn = 1;
    public const int LastNameColumn = 3;
    public const string BadCredit = "BC";
    public const string GoodCredit = "GC";
}

/// <summary>The customer's data.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Account(long Balance, long YtdPayment, int Payments, int Deliveries)
{
    public const int LongestData = 500;
}

/// <summary>Data.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct History(int District, long Date, int Amount);

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Order(int Customer, long Entered, int Carrier, int Lines, bool IsAllLocal);

/// <summary>The stock's information for the district.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct OrderLine(int Item, int Supplier, long Delivered, int Quantity, int Amount);

/// <summary>Name and data.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Item(int Image, int Price);

/// <summary>Information for each of the ten districts, and data.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Stock(int Quantity, int Ytd, int Orders, int RemoteOrders);
