namespace K2Fast.Protocol;

/// <summary>Names a core anywhere in a cluster: its node's number, then its index there. A node that stands alone is 0.</summary>
internal static class CoreId
{
    public const ushort None = ushort.MaxValue;
    public const int MostCoresPerNode = 256;
    public const int HighestNode = 254;

    public static ushort Of(int node, int index) => (ushort)((node * MostCoresPerNode) + index);

    public static int NodeOf(int core) => core / MostCoresPerNode;

    public static int IndexOf(int core) => core % MostCoresPerNode;
}
