using System.Text;
using Etcdserverpb;
using Grpc.Core;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>
/// Gets a token from etcd for a user and password. A node logs in only once etcd has turned a call away, so the same settings
/// work before and after authentication is switched on, and an expired token needs no timer.
/// </summary>
internal sealed class EtcdLogin
{
    private readonly string _user;
    private readonly Func<string> _readPassword;
    private readonly Lock _lock = new();
    private Task _attempt = Task.CompletedTask;
    private volatile string? _token;

    /// <exception cref="NodeException">The file holds no password.</exception>
    public EtcdLogin(string user, string passwordFile) : this(user, () => ReadPassword(passwordFile)) => _readPassword();

    public EtcdLogin(string user, Func<string> readPassword) => (_user, _readPassword) = (user, readPassword);

    /// <summary>Null until the first login, after one that failed, and once it is dropped.</summary>
    public string? Token => _token;

    /// <summary>
    /// For when etcd has not answered. A token names a place in etcd's log, and etcd holds a call back until it has reached that
    /// place. One that was restored from a snapshot may never do so, and so would neither answer nor reject the token.
    /// </summary>
    public void DropToken() => _token = null;

    /// <summary>Replaces a token that etcd has rejected. Calls that were rejected together share one login.</summary>
    public Task RenewAsync(string? rejected, ChannelBase channel, CallOptions options)
    {
        lock (_lock)
        {
            if (_attempt.IsCompleted && (_token is null || _token == rejected))
                _attempt = LogInAsync(channel, options);
            return _attempt;
        }
    }

    private async Task LogInAsync(ChannelBase channel, CallOptions options)
    {
        _token = null;
        try
        {
            var request = new AuthenticateRequest { Name = _user, Password = _readPassword() };
            _token = (await new Auth.AuthClient(channel).AuthenticateAsync(request, options).ConfigureAwait(false)).Token;
        }
        catch (RpcException failure) when (failure.StatusCode == StatusCode.FailedPrecondition)
        {
            // Authentication has been switched off, so calls need no token.
        }
        catch (NodeException failure)
        {
            throw new EtcdException($"etcd wants a password: {failure.Message}", EtcdFault.Denied);
        }
    }

    /// <summary>The file is read for every login, so that the password can be changed without a restart.</summary>
    private static string ReadPassword(string file)
    {
        try
        {
            if (Encoding.UTF8.GetString(ConfigFile.Load(file)).TrimEnd('\r', '\n') is { Length: > 0 } password)
                return password;
        }
        catch (NodeException)
        {
            // That message has the path in it, which may be the password itself, put in the wrong place.
        }

        throw new NodeException(ErrorCode.Invalid, "the file that etcd_password_file names is missing, empty or unreadable");
    }
}
