namespace K2Fast.Server;

/// <summary>A call to etcd failed, or was not answered. A change may have been made all the same.</summary>
/// <param name="isRefusal">Whether the cause lies in the settings, so that waiting will not help.</param>
internal sealed class EtcdException(string message, bool isRefusal = false) : Exception(message)
{
    public bool IsRefusal => isRefusal;
}
