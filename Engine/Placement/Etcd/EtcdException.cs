namespace K2Fast.Engine;

internal enum EtcdFault
{
    /// <summary>The member that was asked is down, silent or cut off from the rest. Another may do better.</summary>
    Unreachable,

    /// <summary>The TLS handshake failed over a certificate.</summary>
    Untrusted,

    /// <summary>etcd has authentication on, and does not let this node in.</summary>
    Denied,

    /// <summary>etcd has raised its NOSPACE alarm. It renews leases and answers reads, but takes no puts.</summary>
    NoSpace,
}

/// <summary>A call to etcd failed, or was not answered. A change may have been made all the same.</summary>
internal sealed class EtcdException(string message, EtcdFault fault) : Exception(message)
{
    public EtcdFault Fault => fault;

    /// <summary>Whether the cause lies in the settings, so that waiting will not help.</summary>
    public bool IsMisconfiguration => fault is EtcdFault.Untrusted or EtcdFault.Denied;

    /// <summary>Whether etcd itself said no. The connection is then sound, and every other member would say the same.</summary>
    public bool IsRefusal => fault is EtcdFault.Denied or EtcdFault.NoSpace;

    /// <summary>What an operator should do.</summary>
    public string Remedy => fault switch
    {
        EtcdFault.Untrusted => "check etcd's certificate, and etcd_ca, etcd_cert and etcd_key in the cluster file",
        EtcdFault.Denied => "set etcd_user and etcd_password_file to a user that may read and write the cluster's keys in etcd",
        EtcdFault.NoSpace => "compact and defragment etcd, and then run etcdctl alarm disarm",
        _ => "start etcd, or mend the network between it and this node",
    };
}
