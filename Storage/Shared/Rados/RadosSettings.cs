namespace K2Fast.Storage;

/// <summary>How to reach a log store in Ceph.</summary>
/// <param name="ConfigFile">The path of a ceph.conf.</param>
/// <param name="Namespace">Sets one cluster's region apart from whatever else the pool holds.</param>
internal sealed record RadosSettings(string ConfigFile, string Pool, string Namespace)
{
    /// <summary>The cephx user, with or without "client." before it. Null means admin.</summary>
    public string? User { get; init; }

    /// <summary>The path of that user's keyring. Null leaves it to the configuration file.</summary>
    public string? Keyring { get; init; }

    /// <summary>How long connecting, or any one operation, may take. Ceph needs up to 27 s to get past a frozen OSD.</summary>
    public TimeSpan Timeout { get; init; } = TimeSpan.FromSeconds(30);
}
