using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>The fenced logs of one region, on any back end, which it disposes.</summary>
internal sealed class SharedLogStore(ILogBackEnd backEnd, LogSettings settings) : ILogStore
{
    /// <summary>A folder that processes on one host share. It is created if it is missing.</summary>
    public static ILogStore OpenFolder(string path, LogSettings? settings = null) => throw new NotImplementedException();

    /// <summary>Connects to Ceph. Only this loads librados.</summary>
    public static ILogStore OpenRados(RadosSettings rados, LogSettings? settings = null) => throw new NotImplementedException();

    public ulong Identify(string layout) => throw new NotImplementedException(settings.ToString());

    public ILogClaim Open(int shard, IRecordSink sink, MemoryBudget budget, Action wake) => throw new NotImplementedException();

    public void Dispose() => backEnd.Dispose();
}
