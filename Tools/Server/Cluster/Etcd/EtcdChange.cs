using Etcdserverpb;
using Google.Protobuf;

namespace K2Fast.Server;

/// <summary>Writes that are made together, and only if all conditions hold. etcd takes 128 of each at most.</summary>
internal sealed class EtcdChange(string root)
{
    public TxnRequest Request { get; } = new();

    /// <param name="revision">Of the key's last change. Null if it must not exist.</param>
    public EtcdChange IfUnchanged(string key, long? revision)
    {
        Request.Compare.Add(LastChangeOf(key, Compare.Types.CompareResult.Equal, revision ?? 0));
        return this;
    }

    /// <summary>Holds unless a key under the prefix was added or rewritten after the revision.</summary>
    public EtcdChange IfNothingNewUnder(string prefix, long revision)
    {
        var condition = LastChangeOf(prefix, Compare.Types.CompareResult.Less, revision + 1);
        condition.RangeEnd = Etcd.EndOf(root + prefix);
        Request.Compare.Add(condition);
        return this;
    }

    public EtcdChange Put(string key, string value, long lease = 0)
    {
        var put = new PutRequest { Key = BytesOf(key), Value = ByteString.CopyFromUtf8(value), Lease = lease };
        Request.Success.Add(new RequestOp { RequestPut = put });
        return this;
    }

    public EtcdChange Delete(string key)
    {
        Request.Success.Add(new RequestOp { RequestDeleteRange = new DeleteRangeRequest { Key = BytesOf(key) } });
        return this;
    }

    private Compare LastChangeOf(string key, Compare.Types.CompareResult result, long revision) =>
        new() { Key = BytesOf(key), Target = Compare.Types.CompareTarget.Mod, Result = result, ModRevision = revision };

    private ByteString BytesOf(string key) => ByteString.CopyFromUtf8(root + key);
}
