using System.Globalization;
using System.Runtime.InteropServices;

namespace K2Fast.Storage;

/// <summary>
/// A connection to one namespace of one pool, for any number of threads. Objects are named by paths that begin with
/// <see cref="Location"/>. Every call ends within the time-out, though a change that has timed out may still take effect.
/// A call that finds the connection blocklisted fails, and the next one connects anew. The failed call is not repeated, since
/// librados may have sent it twice, and the first time with success.
/// </summary>
internal sealed class RadosPool : IDisposable
{
    private const string UserPrefix = "client.";

    private readonly RadosSettings _settings;
    private readonly ReaderWriterLockSlim _closing = new();
    private nint _client;
    private nint _pool;
    private volatile bool _mustReconnect;
    private bool _isDisposed;

    /// <exception cref="IOException">It says which of the settings to look at.</exception>
    public RadosPool(RadosSettings settings)
    {
        (_settings, Location) = (settings, $"rados:{settings.Pool}/{settings.Namespace}");
        if (settings.Pool.Length == 0 || settings.Namespace.Length == 0)
            throw new IOException($"{Location}: neither the pool nor the namespace may be empty");
        if (!NativeLibrary.TryLoad(RadosCalls.Library, out _))
            throw new IOException($"{Location} needs {RadosCalls.Library}. On Debian or Ubuntu: apt-get install librados2");

        try
        {
            Connect();
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public string Location { get; }

    /// <summary>What Ceph's blocklist calls this connection.</summary>
    public string Address { get; private set; } = "";

    private int TimeoutSeconds => (int)Math.Clamp(Math.Ceiling(_settings.Timeout.TotalSeconds), 1, int.MaxValue);

    private string User => _settings.User is { } user && user.StartsWith(UserPrefix, StringComparison.Ordinal)
        ? user
        : UserPrefix + (_settings.User ?? "admin");

    public string NameOf(string path) => path[(Location.Length + 1)..];

    /// <summary>Returns false if a condition fails: the object is missing, exists already, or has another guard.</summary>
    public bool TryApply(RadosChange change, string name)
    {
        using var use = new Use(this);
        var result = RadosCalls.Apply(change.Handle, _pool, name, modifiedAt: 0, RadosCalls.TryWhenFull);
        return result is not (RadosCalls.NoSuchObject or RadosCalls.AlreadyExists or RadosCalls.GuardFailed)
            && Check(result, name) >= 0;
    }

    public void Apply(RadosChange change, string name)
    {
        if (!TryApply(change, name))
            throw new IOException($"{Location}/{name}: the object, or its pool, is gone");
    }

    /// <summary>How many bytes were read, or null if there is no such object.</summary>
    public int? Read(string name, long offset, Span<byte> bytes)
    {
        using var use = new Use(this);
        var result = RadosCalls.Read(_pool, name, bytes, bytes.Length, offset);
        return result == RadosCalls.NoSuchObject ? null : Check(result, name);
    }

    /// <summary>Null if there is no such object.</summary>
    public long? LengthOf(string name)
    {
        using var use = new Use(this);
        var result = RadosCalls.Stat(_pool, name, out var length, out _);
        return result != RadosCalls.NoSuchObject && Check(result, name) >= 0 ? length : null;
    }

    /// <summary>Every name in the namespace. It asks each of the pool's placement groups in turn.</summary>
    public List<string> List()
    {
        using var use = new Use(this);
        Check(RadosCalls.OpenListing(_pool, out var listing), "");
        try
        {
            var names = new List<string>();
            while (RadosCalls.NextListed(listing, out var name, 0, 0) is var result and not RadosCalls.NoSuchObject)
            {
                Check(result, "");
                names.Add(Marshal.PtrToStringUTF8(name)!);
            }

            return names;
        }
        finally
        {
            RadosCalls.CloseListing(listing);
        }
    }

    /// <summary>Waits for the calls under way. Later ones fail, which is why the lock is never disposed.</summary>
    public void Dispose()
    {
        _closing.EnterWriteLock();
        (_isDisposed, _mustReconnect) = (true, false);
        Disconnect();
        _closing.ExitWriteLock();
    }

    private void Disconnect()
    {
        if (_pool != 0)
            RadosCalls.ClosePool(_pool);
        if (_client != 0)
            RadosCalls.ShutDown(_client);
        (_pool, _client) = (0, 0);
    }

    /// <summary>Waits for the calls under way. If it fails, the next call tries again.</summary>
    private void Reconnect()
    {
        _closing.EnterWriteLock();
        try
        {
            if (!_mustReconnect || _isDisposed)
                return;
            Disconnect();
            Connect();
            _mustReconnect = false;
        }
        finally
        {
            _closing.ExitWriteLock();
        }
    }

    private IOException OnBlocklisted(string name)
    {
        _mustReconnect = true;
        return new($"{Location}/{name}: Ceph has blocklisted the connection {Address}, so a new one will be made");
    }

    private void Connect()
    {
        Require(RadosCalls.CreateClient(out _client, "ceph", User, flags: 0), $"cannot act as {User}");

        // What librados prints about a bad keyring or configuration file may quote a key.
        Set("err_to_stderr", "false");
        Set("log_to_stderr", "false");
        Require(RadosCalls.ReadConfig(_client, _settings.ConfigFile), $"cannot read the configuration {_settings.ConfigFile}");
        foreach (var option in (string[])["client_mount_timeout", "rados_mon_op_timeout", "rados_osd_op_timeout"])
            Set(option, TimeoutSeconds.ToString(CultureInfo.InvariantCulture));
        if (_settings.Keyring is { } keyring)
            Set("keyring", File.Exists(keyring) ? keyring : throw new IOException($"{Location}: there is no keyring {keyring}"));

        var result = RadosCalls.Connect(_client);
        Require(result, result == RadosCalls.TimedOut
            ? $"no monitor of {_settings.ConfigFile} answered within {TimeoutSeconds} s"
            : $"cannot connect as {User}; check the user, its keyring, and the monitors in {_settings.ConfigFile}");
        Require(RadosCalls.OpenPool(_client, _settings.Pool, out _pool), $"cannot open the pool '{_settings.Pool}'");
        RadosCalls.SetNamespace(_pool, _settings.Namespace);
        Require(RadosCalls.GetAddress(_client, out var address), "cannot tell its own address");
        Address = Marshal.PtrToStringUTF8(address)!;
        Marshal.FreeHGlobal(address);
    }

    private void Set(string option, string value) =>
        Require(RadosCalls.SetOption(_client, option, value), $"cannot set {option}");

    private void Require(int result, string what)
    {
        if (result < 0)
            throw new IOException($"{Location}: {what} ({Marshal.GetPInvokeErrorMessage(-result)})");
    }

    private int Check(int result, string name) => result switch
    {
        >= 0 => result,
        RadosCalls.TimedOut => throw new IOException($"{Location}/{name}: Ceph did not answer within {TimeoutSeconds} s"),
        RadosCalls.Blocklisted => throw OnBlocklisted(name),
        RadosCalls.NotPermitted or RadosCalls.AccessDenied =>
            throw new IOException($"{Location}/{name}: {User} lacks the capability to read and write here"),
        _ => throw DiskCalls.Failure($"{Location}/{name}", -result),
    };

    /// <summary>Keeps the connection from being freed under a call.</summary>
    private readonly ref struct Use
    {
        private readonly RadosPool _owner;

        public Use(RadosPool owner)
        {
            if (owner._mustReconnect)
                owner.Reconnect();
            (_owner = owner)._closing.EnterReadLock();
            if (owner._pool != 0)
                return;
            Dispose();
            throw new IOException($"{owner.Location}: the connection is closed");
        }

        public void Dispose() => _owner._closing.ExitReadLock();
    }
}
