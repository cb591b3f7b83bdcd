using System.Runtime.InteropServices;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>An operation of a request, with text for its key and value.</summary>
internal sealed record Op(OperationKind Kind, string Key, byte[] Operand)
{
    public static Op Else { get; } = new(OperationKind.Else, "", []);

    public bool MayWrite => Kind is (>= OperationKind.Put and <= OperationKind.ReserveRange) or OperationKind.GetForUpdate
        or OperationKind.DeleteRange or OperationKind.Increment or OperationKind.ProvisionalGetForUpdate
        or OperationKind.PutExpiring or OperationKind.Expire;

    public static Op Get(string key) => new(OperationKind.Get, key, []);

    public static Op GetForUpdate(string key) => new(OperationKind.GetForUpdate, key, []);

    public static Op Put(string key, string value) => new(OperationKind.Put, key, Encoding.UTF8.GetBytes(value));

    public static Op Put(string key, string value, Expiry expiry) =>
        new(OperationKind.PutExpiring, key, [.. MemoryMarshal.AsBytes([expiry]), .. Encoding.UTF8.GetBytes(value)]);

    public static Op Expire(string key, Expiry expiry) => new(OperationKind.Expire, key, [.. MemoryMarshal.AsBytes([expiry])]);

    public static Op GetWithExpiry(string key) => new(OperationKind.Get, key, [.. FoundValue.WithExpiry]);

    public static Op Range(string from, string to) => new(OperationKind.Range, from, Encoding.UTF8.GetBytes(to));

    public static Op Delete(string key) => new(OperationKind.Delete, key, []);

    public static Op DeleteRange(string from, string to) => new(OperationKind.DeleteRange, from, Encoding.UTF8.GetBytes(to));

    public static Op Add(string key, long amount) => new(OperationKind.Add, key, BitConverter.GetBytes(amount));

    public static Op Add(string key, long amount, long min, long max) =>
        new(OperationKind.Add, key, new Addend(amount, min, max).Write(new byte[Addend.BoundedBytes]).ToArray());

    public static Op Increment(string key, long amount) => new(OperationKind.Increment, key, BitConverter.GetBytes(amount));

    public static Op ProvisionalGet(string key) => new(OperationKind.ProvisionalGetForUpdate, key, []);

    public static Op IfEqual(string key, string value) => new(OperationKind.IfEqual, key, Encoding.UTF8.GetBytes(value));

    public static Op IfAbsent(string key) => new(OperationKind.IfAbsent, key, []);

    public static Op Reserve(string key) => new(OperationKind.Reserve, key, []);

    public static Op ReserveRange(string from, string to) => new(OperationKind.ReserveRange, from, Encoding.UTF8.GetBytes(to));

    public static Op Scan(string from, string to, int limit = int.MaxValue, ScanStyle style = ScanStyle.None) =>
        new(OperationKind.Scan, from, [.. BitConverter.GetBytes(limit), (byte)style, .. Encoding.UTF8.GetBytes(to)]);

    public static byte[] Request(RequestHeader header, params Op[] operations) =>
        [.. MemoryMarshal.AsBytes([header]), .. Encode(operations)];

    public static byte[] Encode(params Op[] operations)
    {
        var run = new byte[operations.Sum(op => Operation.SizeOf(Encoding.UTF8.GetByteCount(op.Key), op.Operand.Length))];
        var space = run.AsSpan();
        foreach (var operation in operations)
            space = Operation.Write(space, operation.Kind, Encoding.UTF8.GetBytes(operation.Key), operation.Operand);
        return run;
    }
}
