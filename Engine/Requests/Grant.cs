using K2Fast.Protocol;

namespace K2Fast.Engine;

[Flags]
internal enum Rights
{
    None = 0,
    Read = 1,
    Write = 2,

    /// <summary>To read and write, and to pin snapshots. On the empty prefix, also to run the node.</summary>
    Admin = Read | Write | 4,
}

/// <summary>What a client may do, on which keys.</summary>
internal sealed class Grant(IReadOnlyList<(byte[] Prefix, Rights Rights)> entries)
{
    private readonly (byte[] Prefix, Rights Rights)[] _entries = [.. entries];

    public static Grant Everything { get; } = new([([], Rights.Admin)]);

    public bool IsAdmin { get; } = entries.Any(entry => entry is { Prefix.Length: 0, Rights: Rights.Admin });

    /// <summary>Only an admin may pin a snapshot, since that holds collection back everywhere, for any length of time.</summary>
    public bool MayPin { get; } = entries.Any(entry => entry.Rights == Rights.Admin);

    /// <summary>A settle makes a recorder log and remember a name, so only a client that may write may ask for one.</summary>
    public bool MaySettle { get; } = entries.Any(entry => (entry.Rights & Rights.Write) != 0);

    /// <summary>Whatever tells of a value is a read, and whatever can make others wait is a write.</summary>
    public bool Allows(Operation operation) => IsAdmin || operation.Kind switch
    {
        OperationKind.Else => true,
        OperationKind.Put or OperationKind.PutExpiring or OperationKind.Delete or OperationKind.Increment
            or OperationKind.Reserve => Has(Rights.Write, operation.Key),
        OperationKind.Add or OperationKind.Expire or OperationKind.GetForUpdate or OperationKind.ProvisionalGetForUpdate =>
            Has(Rights.Read, operation.Key) && Has(Rights.Write, operation.Key),
        OperationKind.Scan => Has(Rights.Read, operation.Key, Scan.Of(operation).To),
        OperationKind.Range => Has(Rights.Read, operation.Key, operation.Operand),
        OperationKind.DeleteRange =>
            Has(Rights.Read, operation.Key, operation.Operand) && Has(Rights.Write, operation.Key, operation.Operand),
        OperationKind.ReserveRange => Has(Rights.Write, operation.Key, operation.Operand),
        _ => Has(Rights.Read, operation.Key),
    };

    public bool MayRead(ReadOnlySpan<byte> key) => Has(Rights.Read, key);

    private bool Has(Rights wanted, ReadOnlySpan<byte> key)
    {
        foreach (var (prefix, rights) in _entries)
        {
            if ((rights & wanted) == wanted && key.StartsWith(prefix))
                return true;
        }

        return false;
    }

    private bool Has(Rights wanted, ReadOnlySpan<byte> from, ReadOnlySpan<byte> to)
    {
        foreach (var (prefix, rights) in _entries)
        {
            if ((rights & wanted) == wanted && Keys.IsWithinPrefix(from, to, prefix))
                return true;
        }

        return false;
    }
}
