using Authpb;
using Etcdserverpb;
using Google.Protobuf;
using Grpc.Core;
using Grpc.Net.Client;

namespace K2Fast.Tests.Support;

/// <summary>Does to a test's etcd what an operator would do with etcdctl.</summary>
internal sealed class EtcdAdmin(string url) : IDisposable
{
    private const string Root = "root";

    private readonly GrpcChannel _channel = GrpcChannel.ForAddress(
        url, new GrpcChannelOptions { HttpHandler = new SocketsHttpHandler { UseProxy = false }, DisposeHttpClient = true });

    private KV.KVClient Keys => new(_channel);

    private Auth.AuthClient Users => new(_channel);

    public async Task SetNoSpaceAlarmAsync(bool isRaised)
    {
        var maintenance = new Maintenance.MaintenanceClient(_channel);
        await maintenance.AlarmAsync(new AlarmRequest
        {
            Action = isRaised ? AlarmRequest.Types.AlarmAction.Activate : AlarmRequest.Types.AlarmAction.Deactivate,
            MemberID = (await maintenance.StatusAsync(new StatusRequest())).Header.MemberId,
            Alarm = AlarmType.Nospace,
        });
    }

    /// <summary>Adds a user who may read and write only the clusters' keys, and switches authentication on.</summary>
    public async Task RequireLoginAsync(string user, string password)
    {
        foreach (var (name, secret) in new[] { (Root, Root), (user, password) })
        {
            await Users.UserAddAsync(new AuthUserAddRequest { Name = name, Password = secret });
            await Users.RoleAddAsync(new AuthRoleAddRequest { Name = name });
            await Users.UserGrantRoleAsync(new AuthUserGrantRoleRequest { User = name, Role = name });
        }

        var (first, end) = (Text("/k2fast/"), Text("/k2fast0"));
        var keys = new Permission { PermType = Permission.Types.Type.Readwrite, Key = first, RangeEnd = end };
        await Users.RoleGrantPermissionAsync(new AuthRoleGrantPermissionRequest { Name = user, Perm = keys });
        await Users.AuthEnableAsync(new AuthEnableRequest());
    }

    /// <summary>This ends the user's tokens too.</summary>
    public async Task ChangePasswordAsync(string user, string password) => await Users.UserChangePasswordAsync(
        new AuthUserChangePasswordRequest { Name = user, Password = password }, await AsRootAsync());

    public async Task AllowAnybodyAsync() => await Users.AuthDisableAsync(new AuthDisableRequest(), await AsRootAsync());

    public async Task DeleteAsync(string prefix) =>
        await Keys.DeleteRangeAsync(new DeleteRangeRequest { Key = Text(prefix), RangeEnd = Text(prefix + char.MaxValue) });

    /// <summary>Raises the revision and compacts to it, as a restore with <c>--bump-revision --mark-compacted</c> does.</summary>
    public async Task BumpRevisionAsync(int by)
    {
        var replies = await Task.WhenAll(
            Enumerable.Range(0, by).Select(_ => Keys.PutAsync(new PutRequest { Key = Text("bump") }).ResponseAsync));
        await CompactAsync(replies.Max(reply => reply.Header.Revision));
    }

    public async Task CompactAsync(long revision) =>
        await Keys.CompactAsync(new CompactionRequest { Revision = revision, Physical = true });

    public void Dispose() => _channel.Dispose();

    private static ByteString Text(string text) => ByteString.CopyFromUtf8(text);

    private async Task<Metadata> AsRootAsync() =>
        [new("token", (await Users.AuthenticateAsync(new AuthenticateRequest { Name = Root, Password = Root })).Token)];
}
