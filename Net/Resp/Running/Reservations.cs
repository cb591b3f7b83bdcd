using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>A retry reserves what it may write, as far as that fits in a step, so that it cannot conflict there.</summary>
internal static class Reservations
{
    private const int MostBytes = Limits.ReservedRangeBytes - Operation.HeaderBytes - (2 * Limits.BoundBytes);

    public static void Append(Entries entries, NativeBuffer operations)
    {
        var room = Limits.OperationsPerRequest;
        foreach (var entry in entries)
        {
            if (entry.Command is not { MayWrite: true } command)
                continue;

            var arguments = entry.Arguments;
            if (command.Keys == KeyPattern.Range)
                Reserve(OperationKind.ReserveRange, arguments.Next(), arguments.Next());
            else if (command.Keys == KeyPattern.None)
                Reserve(OperationKind.ReserveRange, default, default);

            for (var keys = new KeyList(entry.Arguments); keys.MoveNext();)
            {
                if ((keys.Access & Access.Write) != 0)
                    Reserve(OperationKind.Reserve, keys.Current, default);
            }
        }

        void Reserve(OperationKind kind, ReadOnlySpan<byte> key, ReadOnlySpan<byte> end)
        {
            if (operations.Length <= MostBytes && room-- > 0)
                Operation.Append(operations, kind, key, end);
        }
    }
}
